// The request as code. The key is left to an environment variable, so that the code can be shared.

import { hasKey } from "../api.js";
import { byId } from "../dom.js";
import { prettyJson } from "./draft.js";

const PYTHON_WORDS = { true: "True", false: "False", null: "None" };

const serviceAddress = () => new URL(".", location.href).href.replace(/\/$/, "");
const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function asCurl(request) {
  return [
    `curl ${shellQuoted(`${serviceAddress()}/v1/price`)}`,
    ...(hasKey() ? ['-H "Authorization: Bearer $BASKETRY_API_KEY"'] : []),
    "-H 'Content-Type: application/json'",
    `-d ${shellQuoted(prettyJson(request))}`,
  ].join(" \\\n  ");
}

export function asPython(request) {
  const literal = prettyJson(request).replace(
    /"(?:[^"\\]|\\.)*"|true|false|null/g,
    (word) => PYTHON_WORDS[word] ?? word,
  );
  const key = hasKey() ? ', os.environ["BASKETRY_API_KEY"]' : "";
  return `${hasKey() ? "import os\n\n" : ""}from basketry_service.client import Client

request = ${literal}

with Client(${JSON.stringify(serviceAddress())}${key}) as client:
    result = client.price(request)
print(result.price, "+-", result.error)
`;
}

/** Browsers give no clipboard to a page served over plain HTTP from another machine, so the code is shown as well. */
export async function offer(code) {
  byId("snippet").value = code;
  try {
    await navigator.clipboard.writeText(code);
    byId("snippet-title").textContent = "Copied to the clipboard";
  } catch {
    byId("snippet-title").textContent = "Select this and copy it";
  }
  byId("snippet-dialog").showModal();
}
