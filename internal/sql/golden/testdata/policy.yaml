database: postgres://unused@127.0.0.1/shop

purposes:
  study: {basis: 6(1)(a), needs_consent: true, classes: [pii, sensitive, financial, pci]}
  support: {basis: 6(1)(b), needs_consent: false, classes: [pii]}

tables:
  customers:
    subject: email
    columns:
      email: {class: pii, scopes: [contact_info]}
      name: pii
      age: {class: pii, scopes: [analytics_only]}
      ssn: sensitive
  orders:
    subject: {via: customer_id, references: customers.id}
    columns: {total: financial, note: pii, details: pii}
  items:
    subject: {via: order_id, references: orders.id}
    columns: {engraving: pii}
  carts: {subject: session, columns: {wish: pii}}
  salaries: {columns: {amount: financial}}
  cards: {subject: email, columns: {email: pii, pan: pci, last4: deidentified}}
  child: {columns: {note: sensitive, secret: sensitive}}
  events: {subject: email, columns: {email: pii, place: pii}}
  tickets: {subject: email, columns: {email: pii, body: pii}}
  signups: {subject: email, columns: {email: pii}}
  mailing: {subject: email, columns: {email: pii}}
  hr.customers: {columns: {name: confidential}}
  '"Mixed Case"': {columns: {'"SSN"': sensitive}}

functions:
  declared: {touches: [customers.age]}
