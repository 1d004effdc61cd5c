DELETE FROM snapshot.published.releases;
INSERT INTO snapshot.published.releases SELECT * FROM published.releases;
