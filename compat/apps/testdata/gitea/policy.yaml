# Laid over scan's proposal. A person's subject id is user.id, and a text belongs to its author.
tables:
  user: {subject: id}
  email_address: {subject: uid}
  issue_user: {subject: uid}
  org_user: {subject: uid}
  team_user: {subject: uid}
  issue: {subject: poster_id, columns: {name: pii, content: pii}}
  issue_content_history: {subject: poster_id}
  comment: {subject: poster_id}
  review: {subject: reviewer_id}
