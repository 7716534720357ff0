purposes:
  study: {basis: 6(1)(a), needs_consent: true, classes: [pii, sensitive, phi, pci, financial, confidential]}

tables:
  customers:
    subject: email
    default: pii
    columns:
      email: {class: pii, scopes: [contact_info]}
      phone: {class: pii, scopes: [contact_info, contractual_necessity]}
      age: {class: pii, scopes: [analytics_only]}
      notes: sensitive
      id: public
      tier: public
      address_id: public
      referrer_id: public
  orders:
    subject: {via: customer_id, references: customers.id}
    default: pii
    columns:
      total: financial
      qty: {class: pii, scopes: [analytics_only]}
      id: public
      customer_id: public
      status: public
  items:
    subject: {via: order_id, references: orders.id}
    default: pii
    columns: {id: public, order_id: public, product_id: public, parcel_id: public}
  parcels:
    subject: {via: id, referenced_by: items.parcel_id}
    default: pii
    columns: {id: public}
  addresses:
    subject: {via: id, referenced_by: customers.address_id}
    default: pii
    columns: {id: public}
  geocodes:
    subject: {via: address_id, references: addresses.id}
    default: pii
    columns: {id: public, address_id: public}
  members: {subject: login, default: pii, columns: {id: public}}
  accounts: {subject: id, default: pii, columns: {id: public}}
  devices: {subject: holder, default: pii, columns: {id: public}}
  readings:
    subject: {via: device_id, references: devices.id}
    default: phi
    columns: {id: public, device_id: public}
  events: {subject: email, default: pii, columns: {id: public, year: public}}
  contacts: {subject: email, default: pii, columns: {id: public}}
  vip_contacts: {subject: email, default: pii, columns: {id: public}}
  active: {subject: subject_id, default: pii, columns: {id: public}}
  mailing: {subject: email, default: pii, columns: {id: public}}
  '"Old Shop".customers': {subject: email, default: pii, columns: {id: public}}
  '"Old Shop"."Mail ""List"""': {subject: '"E-Mail"', default: pii, columns: {'"Id"': public}}
