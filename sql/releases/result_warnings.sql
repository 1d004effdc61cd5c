SELECT result_warnings FROM sae.releases WHERE release_id = $release_id;
