# Redmine under marketing or analytics: the changes to what consentproxy scan proposes.
clients:
  - user: app
    purpose: marketing
    statements:
      # Signing in. Pages print a feed's key, so reading that one stays masked.
      - {like: 'SELECT users.* FROM users WHERE users.type IN (?) AND users.login = ?', purpose: security}
      - {like: 'SELECT tokens.* FROM tokens WHERE tokens.user_id = ? AND (action = ?) LIMIT ?', purpose: analytics}
      - {tables: [tokens], purpose: security}
      # A check for duplicates has to see everyone.
      - {like: 'SELECT ? AS one FROM users WHERE users.type IN (?) AND LOWER(users.login) = LOWER(?) LIMIT ?', purpose: security}
      - {like: 'SELECT ? AS one FROM users WHERE users.type IN (?) AND LOWER(users.login) = LOWER(?) AND users.id != ? LIMIT ?', purpose: security}
      - {like: 'SELECT ? AS one FROM email_addresses WHERE LOWER(email_addresses.address) = LOWER(?) LIMIT ?', purpose: security}
      # Opening and closing an account.
      - {like: 'INSERT INTO users (login, hashed_password, firstname, lastname, language, created_on, updated_on, type, mail_notification, salt, passwd_changed_on) VALUES (?) RETURNING id', purpose: contractual}
      - {like: 'INSERT INTO email_addresses (user_id, address, is_default, created_on, updated_on) VALUES (?) RETURNING id', purpose: contractual}
      - {like: 'DELETE FROM users WHERE users.id = ?', purpose: contractual}
      # What people write is stored whether or not they consent.
      - {like: 'INSERT INTO messages (board_id, parent_id, subject, content, author_id, created_on, updated_on) VALUES (?) RETURNING id', purpose: contractual}
      - {like: 'INSERT INTO time_entries (project_id, user_id, issue_id, hours, comments, activity_id, spent_on, tyear, tmonth, tweek, created_on, updated_on, author_id) VALUES (?) RETURNING id', purpose: contractual}

tables:
  # Blanks that pass Redmine's validation, so that a masked account can be saved.
  users:
    columns:
      login: {class: pii, mask: {value: withheld}}
  email_addresses:
    columns:
      address: {class: pii, scopes: [contact_info], mask: {value: withheld@example.invalid}}
  # Settings, which are not personal.
  user_preferences: {columns: {others: public}}
