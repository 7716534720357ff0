people:
  customer: {id: customers.id, aliases: [customers.email, phones.number]}
  employee: {id: staff.id}
purposes:
  offers: {basis: 6(1)(a), needs_consent: true, classes: [pii], consent_from: {table: customers, where: "opt_in"}}
clients:
  - {user: "*", application_name: mask, allow: [marketing, offers, contractual], without_consent: mask}
  - {user: "*", allow: [marketing, offers, contractual]}
tables:
  customers: {not_personal: "kind <> 'person'", columns: {secret: pii}}
  staff: {columns: {secret: pii}}
  orders: {subject: {via: customer_id, references: customers.id}, columns: {secret: pii}}
  members: {subject: {via: customer_id, references: customers.id}, columns: {secret: pii}}
  notes: {subject: {via: [tenant, member_no], references: [members.tenant, members.no]}, columns: {secret: pii}}
  newsletter: {subject: {via: email, references: customers.email}, columns: {secret: pii}}
  comments:
    subject:
      - {when: "owner_type = 'Order'", via: owner_id, references: orders.id}
      - {when: "owner_type = 'Customer'", via: owner_id, references: customers.id}
      - {when: "owner_type IN ('Staff', 'Admin')", via: owner_id, references: staff.id}
    not_personal: "owner_type = 'System'"
    columns: {secret: pii}
  messages:
    subject:
      - {via: customer_id, references: customers.id}
      - {via: staff_id, references: staff.id}
    columns: {secret: pii}
  visits: {subject: who, columns: {secret: pii}}
  badges: {subject: holder, columns: {secret: pii}}
  phones: {subject: {via: customer_id, references: customers.id}, columns: {secret: pii}}
  calls: {subject: number, columns: {secret: pii}}
  parcels: {subject: {via: customer_id, references: customers.id}}
  addresses:
    subject:
      - {via: id, referenced_by: parcels.billed_to}
      - {via: id, referenced_by: parcels.shipped_to}
    columns: {secret: pii}
