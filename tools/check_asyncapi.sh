#!/bin/sh
# Validates docs/asyncapi.json, or the file given, with the official parser. Needs node and npm.
set -eu
document=${1:-$(dirname "$0")/../docs/asyncapi.json}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

npm install --prefix "$work" --loglevel=error --no-audit --no-fund --ignore-scripts \
    @asyncapi/parser@3.6.6 >/dev/null

cat >"$work/check.cjs" <<'END'
const { Parser, DiagnosticSeverity } = require("@asyncapi/parser");
const text = require("fs").readFileSync(process.argv[2], "utf8");
new Parser().parse(text).then(({ document, diagnostics }) => {
  const faults = diagnostics.filter((each) => each.severity <= DiagnosticSeverity.Warning);
  for (const { path, message } of faults) console.error(`${path.join(".")}: ${message}`);
  if (!document || faults.length) process.exit(1);
  console.log(`Valid AsyncAPI ${document.version()}, ${document.channels().length} channels`);
});
END
node "$work/check.cjs" "$document"
