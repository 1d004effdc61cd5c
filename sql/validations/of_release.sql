SELECT table_name, rule, requirement, checked, failed, examples, units, remedy
FROM sae.validations
WHERE release_id = $release_id
ORDER BY row_number;
