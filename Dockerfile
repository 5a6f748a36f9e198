# One image serves as operator, coordinator and worker, and as the base of a job's own image.
FROM node:24-slim AS installed
WORKDIR /opt/millrace
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund

# The package leaves the Kubernetes and connector clients to whoever needs them. The image has them all.
FROM installed AS pruned
RUN node -e " \
      const { devDependencies, peerDependencies, peerDependenciesMeta, scripts, ...rest } = require('./package.json'); \
      Object.assign(rest.dependencies, peerDependencies); \
      fs.writeFileSync('package.json', JSON.stringify(rest, null, 2));" \
 && npm prune --ignore-scripts --no-audit --no-fund \
 && find node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.[cm]ts' \) -delete

FROM installed AS built
COPY tsconfig.json ./
COPY scripts scripts
COPY runtime runtime
COPY operator operator
COPY cli cli
RUN node scripts/build.js

FROM node:24-slim
COPY --from=pruned /opt/millrace/node_modules /opt/millrace/node_modules
COPY package.json LICENSE /opt/millrace/
COPY --from=built /opt/millrace/dist /opt/millrace/dist
RUN ln -s /opt/millrace/dist/cli/main.js /usr/local/bin/millrace && mkdir -p /app/.job && chown 1000:1000 /app
ENV NODE_ENV=production
WORKDIR /app
# A number, so that the kubelet can see that it is not root.
USER 1000:1000
CMD ["node", "/opt/millrace/dist/operator/main.js"]
