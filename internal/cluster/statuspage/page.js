// The server renders and escapes everything. This only swaps in its latest page.
async function refresh() {
  let answered = false;
  try {
    const response = await fetch(".", { signal: AbortSignal.timeout(5000) });
    answered = response.ok;
    // Replacing the page would drop whatever the reader is selecting.
    if (answered && getSelection().isCollapsed) {
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      document.querySelector("main").replaceWith(page.querySelector("main"));
      document.title = page.title;
    }
  } catch {
    answered = false;
  }
  document.getElementById("stale").hidden = answered;
  setTimeout(refresh, 1000);
}
setTimeout(refresh, 1000);
