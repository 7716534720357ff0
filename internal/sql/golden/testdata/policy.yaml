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
  unsubscribed: {subject: email, suppression: true, columns: {email: pii, reason: pii, at: pii}}
  members:
    subject: id
    columns:
      login: {class: pii, scopes: [contact_info]}
      email: {class: confidential, mask: pseudonym}
      hash: confidential
      card: {class: confidential, mask: {last: 4}}
      born: {class: phi, mask: {truncate: year}}
      religion: {class: phi, mask: {value: other}}
      visits: pii
      profile: {class: pii, paths: {lang: public, health: phi, billing.iban: confidential}}
  posts: {subject: {via: member_id, references: members.id}, columns: {body: pii}}
  child: {columns: {note: sensitive, secret: sensitive}}
  events: {subject: email, columns: {email: pii, place: pii}}
  tickets: {subject: email, columns: {email: pii, body: pii}}
  signups: {subject: email, columns: {email: pii}}
  mailing: {subject: email, columns: {email: pii}}
  hr.customers: {columns: {name: confidential}}
  '"Mixed Case"': {columns: {'"SSN"': sensitive}}

functions:
  declared: {touches: [customers.age]}
