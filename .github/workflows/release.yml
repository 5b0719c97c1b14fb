name: Release

on:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+"]

permissions:
  contents: read

jobs:
  release:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v4
      - name: Take the version's notes from the changelog
        run: scripts/release-notes "${GITHUB_REF_NAME#v}" >"$RUNNER_TEMP/notes.md"
      - name: Build the image
        run: docker build -f deploy/Dockerfile -t regulars .
      # The binary is the image's own, so it runs wherever the C library is as new as Debian 12's.
      - name: Pack the binary
        run: |
          name="regulars-${GITHUB_REF_NAME#v}-linux-$(uname -m)"
          mkdir "$name"
          docker cp "$(docker create regulars):/usr/local/bin/regulars" "$name/"
          cp LICENSE CHANGELOG.md "$name/"
          "$name/regulars" --version
          tar czf "$name.tar.gz" "$name"
          sha256sum "$name.tar.gz" >SHA256SUMS
      - name: Publish the image
        run: |
          image="ghcr.io/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}"
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker tag regulars "$image"
          docker push "$image"
      - name: Publish the release
        run: gh release create "$GITHUB_REF_NAME" --verify-tag --notes-file "$RUNNER_TEMP/notes.md" ./*.tar.gz SHA256SUMS
