// The look that bills, receipts and notes share. Replace this file alone to restyle all three.

// Everything to print. Its texts are strings, so nothing in them is read as markup.
#let data = json(bytes(sys.inputs.data))

#let accent = rgb("#17406d")
#let tint = rgb("#edf2f8")
#let muted = luma(85)
#let alarm = rgb("#a3201b")
#let hairline = 0.4pt + luma(190)
#let margin = 18mm

// The address, from the corner of the page: for a #10 envelope on Letter, and a DL one on A4.
#let window = (x: 25mm, y: if data.paper == "LETTER" { 54mm } else { 63mm }, width: 80mm, height: 23mm)

#let quiet(body) = text(size: 7.5pt, fill: muted, body)
#let caption(body) = text(size: 7pt, weight: 600, tracking: 0.5pt, fill: muted, upper(body))
#let present(..values) = values.pos().filter(value => value != none)

// Shrinks what would overflow a space of fixed size, so that nothing is cut off or overprinted.
#let fit(height, body) = layout(space => {
  let factor = 1
  while factor > 0.1 and measure(body, width: space.width / factor).height * factor > height {
    factor *= 0.9
  }
  scale(factor * 100%, reflow: true, block(width: space.width / factor, body))
})

// Keeps a figure on one line.
#let one-line(body) = layout(space => {
  let width = measure(body).width
  scale(calc.min(1, space.width / width) * 100%, reflow: true, box(width: width + 0.1pt, body))
})

// Pairs of a name and a value. A pair without a value is left out.
#let facts(..pairs) = grid(
  columns: (auto, 1fr), column-gutter: 4mm, row-gutter: 2mm, align: (left, right),
  ..pairs.pos().filter(pair => pair.last() != none).map(((name, value)) => (
    text(fill: muted, name), text(weight: 500, value),
  )).flatten(),
)

// The figure that the reader is looking for.
#let headline(name, amount, remark) = block(width: 100%, fill: accent, radius: 2pt, inset: 4mm, {
  set text(fill: white)
  stack(
    spacing: 2.8mm,
    text(size: 8pt, weight: 600, tracking: 0.5pt, upper(name)),
    one-line(text(size: 22pt, weight: 700, amount)),
    text(size: 10.5pt, weight: 600, remark),
  )
})

#let notice(body, urgent: false) = block(
  width: 100%, inset: (x: 3mm, y: 2.4mm), above: 2.5mm, below: 2.5mm,
  fill: if urgent { alarm.lighten(92%) } else { tint },
  stroke: (left: 2pt + if urgent { alarm } else { accent }),
  body,
)

#let title-of(body) = text(size: 10pt, weight: 700, fill: accent, body)

// A table whose title and headings repeat on each page. The last `figures` columns hold amounts.
#let listing(title, columns, headings, cells, total, figures: 1, rules: true) = {
  let count = columns.len()
  let cells = cells.flatten()
  let whole = table(
    columns: columns,
    align: (x, _) => if x >= count - figures { right } else { left },
    inset: (x: 1.5mm, y: 1.6mm),
    stroke: (_, y) => if rules and y > 2 { (top: hairline) },
    fill: (_, y) => if y == 1 { tint },
    table.header(
      table.cell(colspan: count, inset: (x: 0mm, top: 0mm), title-of(title)),
      ..headings.map(caption),
    ),
    ..cells,
    table.footer(
      repeat: false,
      table.hline(stroke: 0.7pt + accent),
      table.cell(colspan: count - 1, strong(total.first())), strong(total.last()),
    ),
  )
  // A short table stays on one page with its total.
  block(above: 6mm, if cells.len() > 60 { whole } else {
    layout(space => block(breakable: measure(whole, width: space.width).height > 50mm, whole))
  })
}

// The row that stands for what a table does not list.
#let rest-of(section, span, name: [Others, not listed]) = if section.rest == none { () } else {
  (table.cell(colspan: span, name), section.rest)
}

// The page and its letterhead. `mark` is stamped across every page.
#let sheet(title: "", details: (), highlight: none, mark: none, body) = {
  set document(title: title + " " + data.number, author: data.issuer.name, date: none)
  set text(font: "Noto Sans", size: 8.5pt, number-width: "tabular")
  set par(leading: 0.55em)
  // Lets a very long word wrap, where it would run over its neighbours.
  show regex("[!-~À-ɏͰ-ӿ]{31,}"): word => word.text.clusters().map(box).join()
  set page(
    paper: if data.paper == "LETTER" { "us-letter" } else { "a4" },
    margin: (x: margin, top: 16mm, bottom: 17mm),
    footer: context grid(
      columns: (1fr, auto), column-gutter: 6mm,
      fit(7mm, quiet[#data.issuer.name · #title #data.number · Account #data.account.number]),
      quiet[Page #counter(page).display() of #counter(page).final().first()],
    ),
    foreground: if mark != none {
      rotate(-35deg, text(size: 72pt, weight: 700, fill: alarm.transparentize(86%), upper(mark)))
    },
  )

  block(width: 100%, height: window.y + window.height + 4mm - 16mm, below: 2mm, {
    place(block(width: 100mm, fit(30mm, {
      block(below: 3mm, text(size: 16pt, weight: 700, fill: accent, data.issuer.name))
      text(fill: muted, present(data.issuer.address, data.issuer.contact).join("\n"))
    })))
    place(dx: window.x - margin, dy: window.y - 16mm, block(width: window.width, fit(window.height, {
      set text(size: 10pt)
      present(strong(data.recipient.name), data.recipient.address).join(linebreak())
    })))
    place(top + right, block(width: 68mm, {
      block(below: 4mm, text(size: 16pt, weight: 300, fill: accent, title))
      set align(left)
      fit(window.y - 16mm - 11mm, facts(..details))
    }))
    place(top + right, dy: window.y - 16mm - 1mm, block(width: 68mm, align(left, highlight)))
  })
  body
}
