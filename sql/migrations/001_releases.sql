-- Format 1. Rows are only ever added to these tables: a release's status follows from its events.
-- The large tables have no keys, since an index would make each release slower than the last.
CREATE SCHEMA IF NOT EXISTS sae;

CREATE TABLE sae.migrations (
    format_version INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    applied_at TIMESTAMPTZ NOT NULL
);

CREATE TABLE sae.releases (
    release_id INTEGER PRIMARY KEY,
    product VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    version INTEGER NOT NULL,
    -- `none`, `number`, `enum`, `date` or `text`. Periods of different types have no common order.
    period_type VARCHAR NOT NULL,
    -- Orders periods whose source column is not ordered as text.
    period_number DOUBLE,
    kind VARCHAR NOT NULL,
    -- The version that a rerun amends, and the release at the start of that chain.
    amends INTEGER,
    base_version INTEGER NOT NULL,
    -- A rerun's units, and its settings as JSON.
    rerun_units VARCHAR[] NOT NULL,
    rerun_changes VARCHAR NOT NULL,
    needs_approval BOOLEAN NOT NULL,
    read_at TIMESTAMPTZ NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    created_by VARCHAR NOT NULL,
    reason VARCHAR,
    product_file VARCHAR NOT NULL,
    -- Where that file was, since it may name others beside it.
    product_path VARCHAR,
    fingerprint VARCHAR NOT NULL,
    product_fingerprint VARCHAR NOT NULL,
    input_fingerprint VARCHAR NOT NULL,
    -- JSON: the version of each package that the numbers depend on.
    software VARCHAR NOT NULL,
    flow_run_id VARCHAR,
    areas BIGINT NOT NULL,
    -- From the estimation, and from the run around it.
    result_warnings VARCHAR[] NOT NULL,
    run_warnings VARCHAR[] NOT NULL,
    -- Every `public_` column is its namesake less whatever names a withheld area.
    public_warnings VARCHAR NOT NULL,
    UNIQUE (product, period, version)
);

CREATE TABLE sae.events (
    release_id INTEGER NOT NULL,
    -- `approved` or `withdrawn`.
    event VARCHAR NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    created_by VARCHAR NOT NULL,
    reason VARCHAR,
    PRIMARY KEY (release_id, event)
);

-- The input of each version. `digest` is the SHA-256 of a Parquet file.
CREATE TABLE sae.inputs (
    release_id INTEGER NOT NULL,
    table_name VARCHAR NOT NULL,
    digest VARCHAR NOT NULL
);

-- Each Parquet file once, in small parts: DuckDB rewrites large values at every checkpoint.
CREATE TABLE sae.input_parts (
    file_id INTEGER NOT NULL,
    part INTEGER NOT NULL,
    bytes BLOB NOT NULL USING COMPRESSION uncompressed
);

CREATE TABLE sae.input_files (
    file_id INTEGER NOT NULL,
    digest VARCHAR NOT NULL
);

-- Where each unit's rows come from.
CREATE TABLE sae.unit_sources (
    release_id INTEGER NOT NULL,
    unit VARCHAR NOT NULL,
    input_fingerprint VARCHAR NOT NULL,
    computed_in_version INTEGER NOT NULL
);

-- A run that its rules stopped has no release.
CREATE TABLE sae.validations (
    release_id INTEGER,
    product VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    flow_run_id VARCHAR,
    created_at TIMESTAMPTZ NOT NULL,
    row_number INTEGER NOT NULL,
    table_name VARCHAR NOT NULL,
    rule VARCHAR NOT NULL,
    requirement VARCHAR NOT NULL,
    checked BIGINT NOT NULL,
    failed BIGINT NOT NULL,
    examples VARCHAR[] NOT NULL,
    units VARCHAR[] NOT NULL,
    remedy VARCHAR NOT NULL
);

-- The tables of a result. Every version is whole, with its rows in the order of `row_number`.
CREATE TABLE sae.estimates (
    release_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    unit VARCHAR NOT NULL,
    area VARCHAR NOT NULL,
    label VARCHAR,
    direct DOUBLE,
    direct_se DOUBLE,
    model_estimate DOUBLE,
    estimate DOUBLE,
    mse DOUBLE,
    se DOUBLE,
    cv DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    gamma DOUBLE,
    basis VARCHAR,
    flag VARCHAR,
    variance_used DOUBLE
);

CREATE TABLE sae.units (
    release_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    unit VARCHAR NOT NULL,
    areas BIGINT,
    sampled_areas BIGINT,
    estimate DOUBLE,
    se DOUBLE,
    benchmark_total DOUBLE,
    adjustment DOUBLE,
    fit VARCHAR,
    area_variance DOUBLE,
    warnings VARCHAR,
    method VARCHAR,
    variance_model VARCHAR,
    benchmark_method VARCHAR,
    mse_method VARCHAR,
    public_warnings VARCHAR
);

CREATE TABLE sae.aggregates (
    release_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    "grouping" VARCHAR NOT NULL,
    member VARCHAR NOT NULL,
    estimate DOUBLE,
    mse DOUBLE,
    se DOUBLE,
    cv DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    flag VARCHAR,
    areas BIGINT
);

CREATE TABLE sae.details (
    release_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    unit VARCHAR NOT NULL,
    area VARCHAR NOT NULL,
    parent VARCHAR,
    sample_size DOUBLE,
    size DOUBLE,
    synthetic DOUBLE,
    residual DOUBLE,
    influence DOUBLE,
    skew_bias DOUBLE,
    population_variance DOUBLE,
    population_variance_se DOUBLE,
    benchmarked BOOLEAN
);

CREATE TABLE sae.coefficients (
    release_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    unit VARCHAR NOT NULL,
    kind VARCHAR,
    term VARCHAR,
    estimate DOUBLE,
    se DOUBLE
);

CREATE TABLE sae.group_checks (
    release_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    unit VARCHAR NOT NULL,
    model VARCHAR,
    group_number BIGINT,
    areas BIGINT,
    sample_size DOUBLE,
    observed DOUBLE,
    expected DOUBLE,
    t DOUBLE,
    -- So few areas, in a unit with withheld ones, that the group's means could give one away.
    withheld BOOLEAN NOT NULL
);

CREATE TABLE sae.diagnostics (
    release_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    unit VARCHAR NOT NULL,
    diagnostic VARCHAR,
    statistic DOUBLE,
    df DOUBLE,
    p_value DOUBLE,
    warns BOOLEAN,
    note VARCHAR,
    public_note VARCHAR,
    -- The statistic may be a withheld area's own: the note names one, or its unit is tiny.
    withheld BOOLEAN NOT NULL
);

-- Every area before rounding and suppression. It never leaves the warehouse.
CREATE TABLE sae.review (
    release_id INTEGER NOT NULL,
    row_number BIGINT NOT NULL,
    unit VARCHAR NOT NULL,
    area VARCHAR NOT NULL,
    label VARCHAR,
    direct DOUBLE,
    direct_se DOUBLE,
    model_estimate DOUBLE,
    estimate DOUBLE,
    mse DOUBLE,
    se DOUBLE,
    cv DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    gamma DOUBLE,
    basis VARCHAR,
    flag VARCHAR,
    variance_used DOUBLE,
    parent VARCHAR,
    sample_size DOUBLE,
    size DOUBLE,
    synthetic DOUBLE,
    residual DOUBLE,
    influence DOUBLE,
    skew_bias DOUBLE,
    population_variance DOUBLE,
    population_variance_se DOUBLE,
    benchmarked BOOLEAN
);

-- The one table that changes: a digest by which the snapshot that we last wrote is recognised.
CREATE TABLE sae.snapshot_seal (seal VARCHAR);
INSERT INTO sae.snapshot_seal VALUES (NULL);
