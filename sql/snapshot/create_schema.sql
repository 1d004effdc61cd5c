CREATE SCHEMA snapshot.published;
