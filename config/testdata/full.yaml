# Every key, once.
listen: 127.0.0.1:7000
database: postgres://consentproxy:${TEST_PASSWORD}@127.0.0.1:5432/shop
upstream: 127.0.0.1:5433
passthrough_databases: [postgres]
tls: {cert: server.crt, key: /etc/ssl/server.key, require: true}
allow_passwordless: true
mode: observe
unclassified: deny
client_code: deny
admin: {token: "${TEST_TOKEN}", tls: {cert: /a.crt, key: /a.key}, public_listen: ":8544", public_url: "https://example.com/p/", link_lifetime: 30d}
audit: {log: all, readers: [dpo]}
erasure: {on_last_withdrawal: false}
limits:
  statement_size: 1MB
  depth: 100
  memory: 1.5 GiB
  connections: 10
  login_timeout: 2min
  drain_timeout: 0s
purposes:
  AITraining: {basis: 6(1)(a), needs_consent: true, classes: [PII, public]}
  analytics: {needs_consent: true}
clients:
  - {user: shop, purpose: LegalObligation, mode: enforce, client_code: analyze}
  - {user: "crm_*", application_name: mailer, allow: [marketing, ai-training], require_subject: true}
tables:
  Customers:
    subject: email
    erase: anonymize
    columns:
      email: {class: pii, scopes: [contact_info]}
      '"Prénom"': {class: pii, optional: true}
  sales.orders:
    subject: {via: customer_id, references: customers.id}
    default: financial
  addresses:
    subject: {via: id, referenced_by: public.customers.address_id}
  notes: {subject: session, optional: true, row_security: trusted}
functions:
  billing.monthly_total: {touches: [sales.orders.total]}
