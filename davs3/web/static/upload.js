// Uploading files and folders. Nothing is replaced without asking.

const AT_ONCE = 4;
const WORTH_CHECKING = 1 << 20;
const MOST_COMPLAINTS = 5;

let uploads = Promise.resolve();

// `gathered` gives [names, file] for each, with folders before their contents and null as their file.
function upload(gathered) {
  const folder = one("main").dataset.here;
  gathered.catch(() => {});
  uploads = uploads
    .then(async () => new Upload(folder, await gathered).run())
    .catch((failure) => complain("upload", failure));
}

function chosenFiles(files) {
  const items = new Map();
  for (const file of files) {
    const names = file.webkitRelativePath ? file.webkitRelativePath.split("/") : [file.name];
    for (let depth = 1; depth <= names.length; depth++) {
      const path = names.slice(0, depth);
      items.set(path.join("/"), [path, depth === names.length ? file : null]);
    }
  }
  return [...items.values()];
}

async function droppedFiles(transfer) {
  // The list is emptied once the event has been handled, so it is read before anything is awaited.
  const dropped = [...transfer.items].filter((item) => item.kind === "file");
  const tops = dropped.map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  const items = [];

  async function add(entry, names) {
    items.push([names, entry.isFile ? await new Promise(entry.file.bind(entry)) : null]);
    const reader = entry.isDirectory && entry.createReader();
    // Each call gives only the next hundred or so.
    for (let batch; reader && (batch = await new Promise(reader.readEntries.bind(reader))).length; ) {
      for (const each of batch) await add(each, [...names, each.name]);
    }
  }

  for (const [entry, file] of tops) {
    if (entry?.isDirectory) await add(entry, [entry.name]);
    else items.push([[file.name], file]);
  }
  return items;
}

class Upload {
  constructor(folder, items) {
    this.folder = folder;
    this.folders = items.filter(([, file]) => !file).map(([names]) => names);
    this.files = items.filter(([, file]) => file);
    this.stopper = new AbortController();
    this.tray = one("#uploads");
    this.stored = this.ended = this.failed = this.sent = 0;
    this.size = this.files.reduce((sum, [, file]) => sum + file.size, 0);
  }

  async run() {
    const warn = (event) => event.preventDefault();
    addEventListener("beforeunload", warn);
    one("button", this.tray).onclick = () => this.stopper.abort();
    this.tray.hidden = false;
    this.show();
    try {
      for (const names of this.folders) await this.attempt(names, (href) => this.makeFolder(href));
      const taken = await this.sendAll(this.files, false);
      if (taken.length && !this.stopper.signal.aborted && (await this.mayReplace(taken))) {
        this.ended -= taken.length;
        this.sent -= taken.reduce((sum, [, file]) => sum + file.size, 0);
        await this.sendAll(taken, true);
      }
    } finally {
      removeEventListener("beforeunload", warn);
      this.tray.hidden = true;
    }
    await redraw();
    const more = this.failed - MOST_COMPLAINTS;
    if (more > 0) notify(`Could not upload ${counted(more, "more item")}.`, { isError: true });
    if (this.stopper.signal.aborted) notify(`Cancelled after ${counted(this.stored, "file")}.`);
    else if (this.stored) notify(`Uploaded ${counted(this.stored, "file")}.`);
  }

  async attempt(names, step) {
    if (this.stopper.signal.aborted) return;
    try {
      await step(names.reduce((href, name) => `${childOf(href, name)}/`, this.folder).slice(0, -1));
    } catch (failure) {
      if (this.stopper.signal.aborted) return;
      if (++this.failed <= MOST_COMPLAINTS) complain(`upload ${quoted(names.join("/"))}`, failure);
    }
  }

  async makeFolder(href) {
    await dav("MKCOL", href).catch(async (failure) => {
      if (failure.status !== 405) throw failure;
      const [[there]] = await propfind(href, 0, "resourcetype");
      if (!there.endsWith("/")) throw failure;
    });
  }

  // Gives those whose names are taken.
  async sendAll(files, replace) {
    const waiting = files.values();
    const taken = [];
    const work = async () => {
      for (const item of waiting) {
        await this.attempt(item[0], (href) =>
          this.send(href, item[1], replace).catch((failure) => {
            if (failure.status !== 412 || replace) throw failure;
            taken.push(item);
          }),
        );
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    return taken;
  }

  async send(href, file, replace) {
    const headers = { "X-OC-Mtime": Math.floor(file.lastModified / 1000) };
    if (!replace) headers["If-None-Match"] = "*";
    let before = 0;
    const onProgress = (loaded) => {
      this.sent += loaded - before;
      before = loaded;
      this.show();
    };
    try {
      if (file.size > WORTH_CHECKING) await this.check(href, file, replace);
      await dav("PUT", href, { headers, body: file, onProgress, signal: this.stopper.signal });
      this.stored++;
    } finally {
      this.ended++;
      onProgress(file.size);
    }
  }

  // A browser reads no refusal until it has sent the whole file, and may by then have lost it.
  async check(href, file, replace) {
    const number = (node, name) => Number(inDav(node, name)[0]?.textContent ?? 0);
    const [[, folder]] = await propfind(parentOf(href), 0, "quota-available-bytes", "lockdiscovery");
    const [[there, old] = []] = await propfind(href, 0, "getcontentlength", "lockdiscovery").catch(() => []);
    if (old && (!replace || there.endsWith("/"))) throw new Failure(412, REASONS[412]);
    if (inDav(old ?? folder, "activelock").length) throw new Failure(423, REASONS[423]);
    if (file.size > number(folder, "quota-available-bytes") + (old ? number(old, "getcontentlength") : 0)) {
      throw new Failure(507, "there is no space for it");
    }
  }

  async mayReplace(taken) {
    const [[first]] = taken;
    const what = taken.length === 1 ? `${quoted(first.join("/"))} is` : `${counted(taken.length, "file")} are`;
    const text = make("p", {}, "What you replace can be restored as an earlier version.");
    return (await ask(`${what} already here`, [text], ["Skip", "Replace"])) === "Replace";
  }

  show() {
    const { length } = this.files;
    const [max, value] = [this.size + length || 1, this.sent + this.ended];
    const current = Math.min(this.ended + 1, length).toLocaleString("en");
    one("output", this.tray).value = `Uploading ${current} of ${counted(length, "file")}`;
    Object.assign(one("progress", this.tray), { max, value });
  }
}
