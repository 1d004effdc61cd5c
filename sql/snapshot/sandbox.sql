-- From here on, a query can read the snapshot and nothing else.
USE snapshot.published;
SET enable_external_access = false;
SET lock_configuration = true;
