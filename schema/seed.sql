-- Sample rows. `cascadeql serve` loads them into the embedded Postgres once.

insert into users (id, handle) values (1, 'product'), (2, 'design'), (3, 'backend'), (4, 'support');

insert into labels (id, name, color) values (1, 'bug', 'red'), (2, 'feature', 'green'), (3, 'urgent', 'orange');

insert into projects (id, name, description, owner_id) values
  (1, 'Website relaunch', 'A faster site with one clear pricing page', 1),
  (2, 'Billing', 'Invoices, tax and failed payments', 3);

insert into tasks (id, project_id, parent_id, assignee_id, title, status, due_on) values
  (1, 1, null, 2, 'Redesign the pricing page', 'DOING', current_date + 14),
  (2, 1, 1, 2, 'Sketch the plan comparison', 'DONE', null),
  (3, 1, 1, 1, 'Write the plan descriptions', 'TODO', current_date + 7),
  (4, 1, null, 3, 'Redirect the old blog addresses', 'TODO', null),
  (5, 2, null, 3, 'Retry failed card payments', 'DOING', current_date + 3),
  (6, 2, 5, 4, 'Tell the customer before the last retry', 'TODO', null),
  (7, 2, null, null, 'Round tax once for each invoice', 'TODO', null);

insert into task_labels (task_id, label_id) values (1, 2), (4, 1), (5, 2), (5, 3), (7, 1);

insert into comments (id, task_id, author_id, body) values
  (1, 1, 1, 'Three plans at most, with the yearly price first.'),
  (2, 2, 2, 'Two layouts are attached. The table reads better on a phone.'),
  (3, 4, 4, 'The logs show 40 old addresses that still get visits.'),
  (4, 5, 3, 'Retries run after one, three and seven days.'),
  (5, 7, 4, 'An invoice with many lines can be one cent off.');

insert into attachments (id, comment_id, file_name) values
  (1, 2, 'plans-as-cards.png'),
  (2, 2, 'plans-as-table.png'),
  (3, 3, 'old-addresses.csv');

insert into documents (id, project_id, title) values (1, 1, 'Launch checklist'), (2, 2, 'Refund policy');

insert into document_versions (id, document_id, body) values
  (1, 1, 'Freeze the content. Switch the domain.'),
  (2, 1, 'Freeze the content. Test the redirects. Switch the domain.'),
  (3, 2, 'A full refund within 30 days.');

update documents set current_version_id = (select max(id) from document_versions where document_id = documents.id);

-- The rows above chose their own ids, so each sequence has to move past them.
select setval(pg_get_serial_sequence('users', 'id'), max(id)) from users;
select setval(pg_get_serial_sequence('labels', 'id'), max(id)) from labels;
select setval(pg_get_serial_sequence('projects', 'id'), max(id)) from projects;
select setval(pg_get_serial_sequence('tasks', 'id'), max(id)) from tasks;
select setval(pg_get_serial_sequence('comments', 'id'), max(id)) from comments;
select setval(pg_get_serial_sequence('attachments', 'id'), max(id)) from attachments;
select setval(pg_get_serial_sequence('documents', 'id'), max(id)) from documents;
select setval(pg_get_serial_sequence('document_versions', 'id'), max(id)) from document_versions;
