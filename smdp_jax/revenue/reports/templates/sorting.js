// Sorts a table by the heading that is clicked. Numbers go before words, and empty cells last.
const body = document.querySelector(".sorts tbody");
const headings = document.querySelectorAll(".sorts thead th");
headings.forEach((heading, column) => heading.addEventListener("click", () => {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const keyed = [...body.rows].map((row) => {
    const text = row.cells[column].dataset.key ?? row.cells[column].textContent;
    return { row, text, number: Number(text.split(" and ")[0].replace(/[,%]/g, "")) };
  });
  keyed.sort((a, b) => !a.text - !b.text || sign * (a.number - b.number || a.text.localeCompare(b.text)));
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  body.replaceChildren();
  keyed.forEach(({ row }) => body.append(row));
}));
