# Publishes the npm package, the image and the charts for a tag such as v0.1.0.
# It needs the secret NPM_TOKEN. The image and the charts go to the repository owner's GitHub packages.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

concurrency: release

jobs:
  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - name: The tag names the version in package.json
        run: test "$GITHUB_REF_NAME" = "v$(node -p 'require("./package.json").version')"
      - run: npm ci
      - run: npm run lint && npm run typecheck && npm test
      - run: npx vitest run --project package

  image:
    needs: check
    runs-on: ubuntu-latest
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v4
      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - uses: azure/setup-helm@v4
      - name: Log in
        env:
          TOKEN: ${{ github.token }}
        run: |
          echo "$TOKEN" | docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin
          echo "$TOKEN" | helm registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin
          echo "REGISTRY=ghcr.io/${GITHUB_REPOSITORY_OWNER,,}" >> "$GITHUB_ENV"
          echo "VERSION=${GITHUB_REF_NAME#v}" >> "$GITHUB_ENV"
      - name: Push the image
        run: docker buildx build --platform linux/amd64,linux/arm64 --tag "$REGISTRY/millrace:$VERSION" --push .
      - name: Push the charts, with that image as the default
        run: |
          yq --inplace '.image.repository = strenv(REGISTRY) + "/millrace"' charts/millrace/values.yaml
          helm package charts/* --version "$VERSION" --app-version "$VERSION" --destination "$RUNNER_TEMP/charts"
          for chart in "$RUNNER_TEMP"/charts/*.tgz; do helm push "$chart" "oci://$REGISTRY/charts"; done

  # Last, because a version on npm cannot be replaced.
  package:
    needs: image
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - run: npm ci
      - name: Publish
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
        run: |
          registry=$(npm config get registry)
          npm config set "${registry#https:}:_authToken" "$NPM_TOKEN"
          npm publish --tag "$([[ $GITHUB_REF_NAME == *-* ]] && echo next || echo latest)"
