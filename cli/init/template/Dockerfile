# docker build --build-arg RUNTIME=<the image that your operator runs> -t JOB_NAME:1 .
ARG RUNTIME=millrace:RUNTIME_VERSION
FROM $RUNTIME
WORKDIR /app

USER root
COPY package*.json ./
# The runtime has Millrace already, so only `dependencies` are installed.
RUN npm pkg delete devDependencies && npm install --omit=dev --no-audit --no-fund && npm cache clean --force
USER 1000

COPY . .
