# One image serves as operator, coordinator and worker, and as the base of a job's own image.
FROM node:24-slim AS installed
WORKDIR /opt/millrace
COPY package.json package-lock.json .npmrc LICENSE ./
# The package leaves the Kubernetes and connector clients to whoever needs them; the image has them all. Of the
# development packages it takes only the two that the dashboard is bundled from. The lock file still fixes each version.
RUN node -e " \
      const { devDependencies, peerDependencies, peerDependenciesMeta, scripts, ...rest } = require('./package.json'); \
      Object.assign(rest.dependencies, peerDependencies); \
      for (const name of ['preact', '@dagrejs/dagre']) rest.dependencies[name] = devDependencies[name]; \
      fs.writeFileSync('package.json', JSON.stringify(rest, null, 2));" \
 && npm install --ignore-scripts --no-audit --no-fund --cache /tmp/npm \
 && find node_modules -type f \( -name '*.map' -o -name '*.d.ts' -o -name '*.d.[cm]ts' \) -delete \
 && rm -rf /tmp/npm package-lock.json \
 && ln -s /opt/millrace/dist/cli/main.js /usr/local/bin/millrace \
 && mkdir -p /app/.job && chown 1000:1000 /app

FROM installed AS built
COPY . /source
RUN cd /source && ln -s /opt/millrace/node_modules . && node scripts/build.js

FROM installed
COPY --from=built /source/dist dist
ENV NODE_ENV=production
WORKDIR /app
# A number, so that the kubelet can see that it is not root.
USER 1000:1000
CMD ["node", "/opt/millrace/dist/operator/main.js"]
