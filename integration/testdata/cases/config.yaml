tables:
  patients:
    subject: email
    columns:
      id: public
      name: pii
      email: pii
      ssn: sensitive
      diagnosis: phi
      notes: phi
      tags: sensitive
      score: phi
  visits:
    subject: {via: patient_id, references: patients.id}
    columns: {fee: financial, finding: phi}
  vault:
    columns: {label: public, contact: pii, secret: sensitive, medical: phi, card: pci, balance: financial, memo: confidential}
  hr.staff: {columns: {badge: confidential}}
  clerk.staff: {columns: {badge: confidential}}
  '"Odd, ""Schema""".staff': {columns: {badge: confidential}}
  '"Mixed Case"': {columns: {'"SSN"': sensitive, '"sé.cret"': sensitive, '"select"': sensitive}}
  long_names: {default: sensitive}
  t_2025: {default: sensitive}
  holes: {columns: {secret: sensitive}}
  homes: {columns: {place: sensitive}}
  diaries: {default: sensitive, columns: {id: public}}
  masked_view: {columns: {size: deidentified}}
  claimed_public_view: {columns: {ssn: public}}
  raised_view: {columns: {body: confidential}}
  diagnosis_counts: {columns: {n: deidentified}}
  readings: {columns: {value: phi}}
  samples_low: {columns: {value: phi}}
  people: {columns: {belief: sensitive}}
  founders: {columns: {motto: sensitive, share: confidential}}
  cards: {columns: {pan: pci, last2: deidentified}}
  remote_known: {default: public}
  remote_secret: {default: sensitive}
  stamped: {columns: {secret: sensitive}}
  chatty: {columns: {secret: sensitive}}
  journaled: {columns: {secret: sensitive}}
  letters: {columns: {body: sensitive}}
  planned: {optional: true, columns: {code: sensitive}}

functions:
  declared_city: {touches: [patients.id]}
  declared_fee: {touches: [visits.fee]}
  declared_ssn: {touches: [patients.ssn]}
  native_declared: {touches: []}
