# Laid over scan's proposal. A person's subject id is users.id, and a text belongs to its author.
tables:
  issues: {subject: author_id}
  messages: {subject: author_id}
  wiki_contents: {subject: author_id}
