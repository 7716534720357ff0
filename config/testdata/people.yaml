database: postgres://consentproxy@127.0.0.1:5432/shop
people:
  customer: {id: customers.id, aliases: [customers.email]}
  employee: {id: staff.id}
purposes:
  marketing:
    consent_from: {table: customers, where: "opt_in", since: opt_in_at, withdraw: "opt_in = false"}
clients:
  - {user: mailer, purpose: marketing}
tables:
  customers: {default: pii, not_personal: "kind <> 'person'"}
  orders: {subject: {via: customer_id, references: customers.id}}
  members: {subject: {via: customer_id, references: customers.id}}
  newsletter: {subject: {via: email, references: customers.email}}
  notes: {subject: {via: [tenant, member_no], references: [members.tenant, members.no]}}
  comments:
    subject:
      - {when: "owner_type = 'Order'", via: owner_id, references: orders.id}
      - {when: "owner_type = 'Customer'", via: owner_id, references: customers.id}
  unsubscribed: {subject: email, suppression: true}
