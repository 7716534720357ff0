# Every key of masks, and of statements.
database: postgres://consentproxy@127.0.0.1:5432/shop
forbidden: mask
without_consent: mask
clients:
  - user: mailer
    purpose: marketing
    forbidden: deny
    without_consent: hide
  - user: shop
    purpose: analytics
    statements:
      - like: SELECT password_hash FROM customers WHERE email = ?
        purpose: security
      - tables: [customers]
        tag: {job: NewsletterJob}
        purpose: marketing
tables:
  customers:
    subject: email
    columns:
      password_hash: confidential
      email: {class: pii, mask: pseudonym}
      card: {class: pci, mask: {last: 4}}
      born: {class: pii, mask: {truncate: year}}
      religion: {class: sensitive, mask: {value: unknown}}
      profile:
        class: pii
        paths:
          lang: public
          health: phi
          billing.iban: financial
