limits: {drain_timeout: 1s}
client_code: deny
audit: {readers: [dpo, demo]}

clients:
  - {user: mailer, purpose: marketing}
  - {user: dpo, purpose: legal_obligation}
  - {user: reports, purpose: analytics}
  - {user: crm, purpose: marketing, forbidden: mask, without_consent: mask}
  - {user: legacy, mode: observe}
  - user: demo
    allow: [marketing, analytics, contractual, legal_obligation, vital_interests, public_task, research, security]

people:
  customer: {id: customers.id, aliases: [customers.email]}

tables:
  products:
    default: public
  customers:
    erase: anonymize
    columns:
      id: public
      email: {class: pii, scopes: [contact_info]}
      name: {class: pii, scopes: [contact_info]}
      born: pii
      country: public
  orders:
    subject: &customer {via: customer_id, references: customers.id}
    erase: retain
    default: financial
    columns: &keys {id: public, customer_id: public}
  cards:
    subject: *customer
    erase: delete
    default: pci
    columns:
      <<: *keys
      number: {class: pci, mask: {last: 4}}
  health_records:
    subject: *customer
    erase: delete
    default: phi
    columns: *keys
