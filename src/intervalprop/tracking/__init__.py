"""MLflow, and the run folder that it mirrors."""

import os

# MLflow reads these when it is imported, or at each request. A user's own choice stands.
if "DO_NOT_TRACK" not in os.environ:
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
# By default MLflow retries a lost server for minutes, and training would stand still.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "15")
