FROM python:3.12-slim

WORKDIR /project
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY tcg_indices tcg_indices
RUN pip install --no-cache-dir --constraint requirements.lock '.[workers,s3]' \
    && useradd --create-home --uid 1000 indices \
    && install --directory --owner indices /state

USER indices
WORKDIR /state
ENV TCG_INDICES_HOME=/state/home
ENTRYPOINT ["tcg-indices"]
