# One image serves as operator, coordinator and worker, and as the base of a job's own image.
FROM node:24-slim AS installed
WORKDIR /opt/millrace
COPY package.json package-lock.json .npmrc LICENSE ./
# The package leaves the Kubernetes and connector clients to whoever needs them; the image has them all. The lock
# file still fixes each version.
RUN node -e " \
      const { devDependencies, peerDependencies, peerDependenciesMeta, scripts, ...rest } = require('./package.json'); \
      Object.assign(rest.dependencies, peerDependencies); \
      fs.writeFileSync('package.json', JSON.stringify(rest, null, 2));" \
 && npm install --ignore-scripts --no-audit --no-fund --cache /tmp/npm \
 && find node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.[cm]ts' \) -delete \
 && rm -rf /tmp/npm package-lock.json \
 && ln -s /opt/millrace/dist/cli/main.js /usr/local/bin/millrace \
 && mkdir -p /app/.job && chown 1000:1000 /app

FROM installed AS built
COPY . .
# Adds the development packages that get bundled, without the large ones that only the checks use.
RUN for tool in node typescript typescript-eslint eslint prettier vitest playwright-core; do \
      npm pkg delete "devDependencies.$tool"; \
    done \
 && npm install --ignore-scripts --no-audit --no-fund --cache /tmp/npm \
 && node scripts/build.js

FROM installed
COPY --from=built /opt/millrace/dist dist
ENV NODE_ENV=production
WORKDIR /app
# A number, so that the kubelet can see that it is not root.
USER 1000:1000
CMD ["node", "/opt/millrace/dist/operator/main.js"]
