// The public REST API, and the key that it may need.

import { byId } from "./dom.js";

const KEY_ITEM = "basketry-key";
const RECONNECT_MILLISECONDS = 1000;

export class ApiError extends Error {
  /** `status` is 0 when the service gave no answer. */
  constructor(status, details) {
    super(details.map((detail) => detail.msg).join(" "));
    Object.assign(this, { status, details });
  }
}

export const hasKey = () => sessionStorage.getItem(KEY_ITEM) !== null;

let asking = null;

/** Resolves to whether a key was given. Calls made meanwhile share the one dialog. */
export function askForKey(refused = false) {
  asking ??= new Promise((resolve) => {
    const dialog = byId("key-dialog");
    byId("change-key").hidden = false;
    byId("key-hint").className = refused ? "fault" : "muted";
    byId("key-hint").textContent = refused ? "That key was not accepted." : "It is kept until you close this tab.";
    dialog.returnValue = "";
    dialog.onclose = () => {
      if (dialog.returnValue) sessionStorage.setItem(KEY_ITEM, byId("key").value.trim());
      byId("key").value = "";
      asking = null;
      resolve(Boolean(dialog.returnValue));
    };
    dialog.showModal();
  });
  return asking;
}

/** A `quiet` call, made in the background, never asks for a key. */
export async function respond(method, path, { body, signal, quiet, type = "application/json" } = {}) {
  for (;;) {
    const key = sessionStorage.getItem(KEY_ITEM);
    const headers = { "Content-Type": type, ...(key && { Authorization: `Bearer ${key}` }) };
    const response = await fetch(path, { method, headers, body, signal }).catch(() => {
      signal?.throwIfAborted();
      throw new ApiError(0, [{ loc: [], msg: "The service cannot be reached." }]);
    });
    if (response.ok) return response;
    if (response.status === 401 && !quiet && (await askForKey(key !== null))) continue;
    const reply = await response.json().catch(() => ({}));
    throw new ApiError(response.status, reply.detail ?? [{ loc: [], msg: `The answer was HTTP ${response.status}.` }]);
  }
}

export const call = async (...request) => (await respond(...request)).json();
export const cancelJob = (id) => call("DELETE", `v1/jobs/${id}`);

async function* eventData(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop();
    yield* lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice("data: ".length)));
  }
}

/** Resolves to the job once it is over, across restarts of the service. EventSource could not send the key. */
async function finalState(id, signal, onChange) {
  for (;;) {
    try {
      for await (const job of eventData(await respond("GET", `v1/jobs/${id}/events`, { signal }))) {
        onChange?.(job);
        if (job.finished) return job;
      }
    } catch (error) {
      signal.throwIfAborted();
      if (error.status) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, RECONNECT_MILLISECONDS));
  }
}

/** The job's result. Aborting stops the watching, not the job. */
export async function followJob(id, { signal, onChange }) {
  const job = await finalState(id, signal, onChange);
  if (job.failure) throw new ApiError(job.failure.status, job.failure.detail);
  if (job.status === "cancelled") throw new DOMException("Cancelled", "AbortError");
  return job.result;
}

/** The result of a new job. Aborting cancels it. */
export async function runJob(body, { signal, onChange }) {
  const { id } = await call("POST", "v1/jobs", { body });
  try {
    return await followJob(id, { signal, onChange });
  } finally {
    if (signal.aborted) await cancelJob(id);
  }
}

export const isAbort = (error) => error.name === "AbortError";
