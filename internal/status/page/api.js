const timeout = 30_000;

// call returns a response that is no refusal. An error has a message for the user and, if the gateway
// has answered, a status and perhaps a reason and a hint.
export async function call(name, query, options) {
  // fetch refuses a URL that has inherited a login from the page's.
  const url = new URL(`api/${name}?${new URLSearchParams(query)}`, location.origin + location.pathname);
  let response;
  try {
    response = await fetch(url, options);
  } catch {
    throw new Error("The gateway does not answer.");
  }
  if (response.ok) return response;
  const text = await response.text();
  const refusal = response.headers.get("Content-Type") === "application/json" ? JSON.parse(text) : { message: text };
  throw Object.assign(new Error(), refusal, { status: response.status });
}

export const get = async (name, query) => (await call(name, query, { signal: AbortSignal.timeout(timeout) })).json();

// lines yields the values of a response in JSON Lines, those that came together as one array.
export async function* lines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done; ) {
    const parts = (rest + chunk.value).split("\n");
    rest = parts.pop();
    yield parts.map((line) => JSON.parse(line));
  }
}
