// Requests to the server, and their failures in words.

class Failure extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// The marks keep a right-to-left name from turning the sentence around it.
const quoted = (name) => `“\u2068${name}\u2069”`;

const REASONS = {
  0: "the server could not be reached",
  401: "your login was not accepted",
  404: "it is no longer there",
  412: "that name is taken",
  423: "it is locked by someone who is using it",
  502: "it cannot be moved to another volume",
  503: "the storage is not answering, so try again in a moment",
};

function reasonFor(method, request) {
  const { status } = request;
  const isPlain = request.getResponseHeader("Content-Type")?.startsWith("text/plain");
  const said = isPlain && !request.responseType ? request.responseText.trim() : "";
  if (status === 405 && ["MKCOL", "PUT"].includes(method)) return REASONS[412];
  if (status === 507) return said ? `there is no space for it (${said})` : "there is no space for it";
  return REASONS[status] ?? (said || `the server answered ${status}`);
}

// XMLHttpRequest, since fetch reports no progress and refuses a URL that holds a login.
function dav(method, href, { headers = {}, body = null, type = "", onProgress, signal } = {}) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const request = new XMLHttpRequest();
    const abort = () => request.abort();
    request.open(method, href);
    request.responseType = type;
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    if (onProgress) request.upload.onprogress = (event) => onProgress(event.loaded);
    signal?.addEventListener("abort", abort);
    request.onloadend = () => {
      signal?.removeEventListener("abort", abort);
      if (request.status >= 200 && request.status < 300) resolve(request);
      else reject(new Failure(request.status, reasonFor(method, request)));
    };
    request.send(body);
  });
}

// Gives each response as its href and an element that holds the properties.
async function propfind(href, depth, ...names) {
  const asked = names.map((name) => `<${name}/>`).join("");
  const body = `<propfind xmlns="DAV:"><prop>${asked}</prop></propfind>`;
  const { responseXML } = await dav("PROPFIND", href, { headers: { Depth: depth }, body });
  return inDav(responseXML, "response").map((each) => [inDav(each, "href")[0].textContent, each]);
}

const inDav = (node, name) => [...node.getElementsByTagNameNS("DAV:", name)];

function moveTo(href, destination, overwrite = false, condition = {}) {
  const headers = { Destination: destination, Overwrite: overwrite ? "T" : "F", ...condition };
  return dav("MOVE", href, { headers });
}

const parentOf = (href) => href.replace(/[^/]+\/?$/, "");
const lastName = (href) => decodeURIComponent(href.match(/([^/]*)\/?$/)[1]);
const isSame = (href, other) => decodeURIComponent(href) === decodeURIComponent(other);

function childOf(folder, name) {
  if (name.includes("/")) throw new Failure(400, "a name cannot hold a slash");
  if (["", ".", ".."].includes(name)) throw new Failure(400, `${quoted(name)} cannot be a name`);
  return folder + encodeURIComponent(name);
}
