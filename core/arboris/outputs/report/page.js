// A click on a heading sorts the table by that column; a second click reverses it. Empty cells always come last.
const collator = new Intl.Collator(undefined, { numeric: true });
for (const heading of document.querySelectorAll(".list th")) {
  heading.addEventListener("click", () => {
    const way = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const keyed = Array.from(body.rows, (row) => [row.cells[heading.cellIndex].textContent, row]);
    const compare = "text" in heading.dataset ? collator.compare : (a, b) => parseFloat(a) - parseFloat(b);
    keyed.sort(([a], [b]) => (a === "") - (b === "") || way * compare(a, b) || 0);
    body.replaceChildren();
    for (const [, row] of keyed) body.append(row);
  });
}
// Not every browser fetches the pictures that have not been scrolled to when it prints.
addEventListener("beforeprint", () => {
  for (const image of document.images) image.loading = "eager";
});
