"""DuckDB storage: file loading, migrations, releases and the published snapshot."""
