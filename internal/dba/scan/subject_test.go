package scan

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/consentproxy/consentproxy/catalog"
)

// owners spells what a configuration says of people and subjects, a line for each.
func owners(proposed *catalog.Classification) (lines []string) {
	isOfPeople := map[catalog.Name]bool{}
	for _, p := range proposed.People {
		lines, isOfPeople[p.ID.Table] = append(lines, fmt.Sprintf("%s = %s %v", p.Name, p.ID, p.Aliases)), true
	}
	for _, table := range proposed.Tables {
		add := func(text string) { lines = append(lines, table.Name.String()+": "+text) }
		switch s := table.Subject; {
		case isOfPeople[table.Name]:
		case s.Kind == catalog.SubjectColumn:
			add(s.Column)
		case s.Kind == catalog.SubjectReferences:
			add(s.Column + " > " + s.Other.String())
		case s.Kind == catalog.SubjectReferencedBy:
			add(s.Column + " < " + s.Other.String())
		}
		for _, r := range table.Routes {
			add(strings.TrimSpace(fmt.Sprintf("%v > %s %v %s", r.Columns, r.Other.Name, r.OtherColumns, r.When)))
		}
		if table.NotPersonal != "" {
			add("not personal if " + table.NotPersonal)
		}
		if table.Suppression {
			add("suppression")
		}
	}
	for _, s := range proposed.ConsentSources {
		lines = append(lines, fmt.Sprintf("%s from %s: %s; %s; %s", s.Purpose, s.Table, s.Where, s.Since, s.Withdraw))
	}
	return lines
}

// Each value that must not be printed has "zorro" in it.
var subjectCases = []struct {
	name, setUp, want string
	comments          []string
}{{
	name: "a row is its author's, without foreign keys",
	setUp: `CREATE TABLE users (id int PRIMARY KEY, login text, password_hash text);
		CREATE TABLE email_addresses (id int PRIMARY KEY, uid int, address text);
		CREATE TABLE projects (id int PRIMARY KEY, name text, owner_id int, parent_id int);
		CREATE TABLE milestones (id int PRIMARY KEY, project_id int, description text);
		CREATE TABLE tickets (id int PRIMARY KEY, assignee_id int, updated_by int, project_id int, reporter_id int, body text);
		CREATE TABLE ticket_comments (id int PRIMARY KEY, ticket_id int, created_by int, body text);
		CREATE TABLE ticket_assignees (ticket_id int, assignee_id int);
		CREATE TABLE labels (id int PRIMARY KEY, name text, created_by int, updated_by int);
		CREATE TABLE ticket_labels (ticket_id int, label_id int);
		CREATE TABLE forums (id int PRIMARY KEY, name text, last_ticket_id int);
		CREATE TABLE messages (id int PRIMARY KEY, recipient_id int, sender_id int, body text);
		CREATE TABLE build_agents (id int PRIMARY KEY, name text, hostname text, token text);
		CREATE TABLE oauth_clients (id int PRIMARY KEY, name text, secret text);
		CREATE TABLE bots (id int PRIMARY KEY, email text, password text);
		CREATE TABLE notifications (actor_id int, recipient_id int, message text)`,
	want: `user = users.id [users.login email_addresses.address]
		email_addresses: uid > users.id
		messages: sender_id > users.id
		notifications: recipient_id > users.id
		projects: owner_id > users.id
		ticket_assignees: assignee_id > users.id
		ticket_comments: created_by > users.id
		tickets: reporter_id > users.id`,
	comments: []string{"Unsure: the subject may instead be recipient_id (users)."},
}, {
	name: "customers come before staff",
	setUp: `CREATE TABLE employees (id int PRIMARY KEY, last_name text, manager_id int REFERENCES employees);
		CREATE TABLE customers (id int PRIMARY KEY, email text, last_name text, support_rep_id int REFERENCES employees);
		CREATE TABLE profiles (customer_id int PRIMARY KEY REFERENCES customers, first_name text);
		CREATE TABLE emergency_contacts (id int PRIMARY KEY, employee_id int REFERENCES employees, name text, phone text);
		CREATE TABLE orders (id int PRIMARY KEY, employee_id int REFERENCES employees, customer_id int REFERENCES customers, first_name text, email text);
		CREATE TABLE products (id int PRIMARY KEY, name text, created_by int REFERENCES employees);
		CREATE TABLE order_items (order_id int REFERENCES orders, product_id int REFERENCES products, quantity int);
		CREATE TABLE order_notes (order_id int REFERENCES orders, created_by int REFERENCES employees, note text);
		CREATE TABLE employee_visits (order_id int REFERENCES orders, employee_id int REFERENCES employees, note text)`,
	want: `customer = customers.id [customers.email]
		employee = employees.id []
		emergency_contacts: employee_id > employees.id
		employee_visits: employee_id > employees.id
		order_items: order_id > orders.id
		order_notes: order_id > orders.id
		orders: customer_id > customers.id
		profiles: customer_id > customers.id`,
}, {
	name: "composite keys",
	setUp: `CREATE TABLE members (id serial UNIQUE, tenant int, no int, last_name text, PRIMARY KEY (tenant, no));
		CREATE TABLE notes (tenant int, member_no int, body text, FOREIGN KEY (tenant, member_no) REFERENCES members);
		CREATE TABLE visits (member_no int, tenant int, note text);
		CREATE TABLE halves (member_no int, iban text);
		CREATE TABLE patients (clinic int, no int, last_name text, PRIMARY KEY (clinic, no))`,
	want: `member = members.id []
		notes: [tenant member_no] > members [tenant no]
		visits: [tenant member_no] > members [tenant no]`,
	comments: []string{"no single column tells them apart"},
}, {
	name: "aliases, opt-ins and suppression lists",
	setUp: `CREATE TABLE customers (id int PRIMARY KEY, email text, terms_accepted bool, sms_opt_in bool, opt_in bool, opt_in_at timestamptz);
		CREATE TABLE newsletter (email text);
		CREATE TABLE unsubscribed (email text, reason text);
		CREATE TABLE enquiries (id int PRIMARY KEY, sender_email text, message text);
		CREATE TABLE subscribers (id int PRIMARY KEY, email text);
		CREATE TABLE do_not_contact (id int PRIMARY KEY, email text); CREATE TABLE email_bounces (recipient text);
		CREATE TABLE offices (id int PRIMARY KEY, email text);
		INSERT INTO customers (id, email) VALUES (1, 'zorro@example.com'); INSERT INTO subscribers VALUES (1, 'Zorro@example.com')`,
	want: `customer = customers.id [customers.email]
		do_not_contact: email
		do_not_contact: suppression
		email_bounces: recipient
		email_bounces: suppression
		enquiries: sender_email > customers.email
		newsletter: email > customers.email
		subscribers: email > customers.email
		unsubscribed: email
		unsubscribed: suppression
		marketing from customers: opt_in; opt_in_at; opt_in = false`,
	comments: []string{"customers.sms_opt_in may say"},
}, {
	name: "subscribers who are no customers, and an opt-out that is no consent",
	setUp: `CREATE TABLE customers (id int PRIMARY KEY, email text, marketing_opt_out bool, offer_accepted bool, newsletter_date date); CREATE TABLE subscribers (id int PRIMARY KEY, email text);
		INSERT INTO customers VALUES (1, 'zorro@example.com'); INSERT INTO subscribers VALUES (1, 'zorro@example.org')`,
	want: `customer = customers.id [customers.email]
		subscriber = subscribers.id [subscribers.email]`,
	comments: []string{"customers.marketing_opt_out, customers.newsletter_date may say"},
}, {
	name: "types as Rails and Laravel write them",
	setUp: `CREATE TABLE customers (id int PRIMARY KEY, email text); CREATE TABLE users (id int PRIMARY KEY, email text, password text);
		CREATE TABLE orders (id int PRIMARY KEY, customer_id int); CREATE TABLE products (id int PRIMARY KEY);
		CREATE TABLE comments (id int PRIMARY KEY, owner_type text, owner_id int, body text);
		INSERT INTO comments VALUES (1, 'Order', 1), (2, 'Customer', 1), (3, 'Product', 1), (4, 'Zorro', 1), (5, 'Comment', 1);
		CREATE TABLE addresses (addressable_type text, addressable_id int, street text); INSERT INTO addresses VALUES ('App\Models\User', 1);
		CREATE TABLE reviews (reviewable_type text, reviewable_id int, author_id int, body text); INSERT INTO reviews VALUES ('Order', 1);
		CREATE TABLE tokens (owner_type text, owner_id int, token text)`,
	want: `customer = customers.id [customers.email]
		user = users.id [users.email]
		addresses: [addressable_id] > users [id] addressable_type = E'App\\Models\\User'
		comments: [owner_id] > customers [id] owner_type = 'Customer'
		comments: [owner_id] > orders [id] owner_type = 'Order'
		orders: customer_id > customers.id
		reviews: author_id > users.id
		tokens: [owner_id] > customers [id] owner_type = 'Customer'
		tokens: [owner_id] > users [id] owner_type = 'User'`,
	comments: []string{"owner_type also stands for comments, products, 1 type(s) that name no table", "no value of owner_type was seen"},
}, {
	name: "types as Django writes them",
	setUp: `CREATE TABLE auth_user (id int PRIMARY KEY, username text UNIQUE, password text);
		CREATE TABLE django_content_type (id int PRIMARY KEY, app_label text, model text);
		INSERT INTO django_content_type VALUES (4, 'auth', 'user'), (7, 'shop', 'giftorder');
		CREATE TABLE shop_giftorder (id int PRIMARY KEY, user_id int REFERENCES auth_user);
		CREATE TABLE shop_note (content_type_id int REFERENCES django_content_type, object_id int, body text); INSERT INTO shop_note VALUES (4, 1), (7, 1);
		CREATE TABLE shop_remark (content_type_id int REFERENCES django_content_type, object_pk text, body text); INSERT INTO shop_remark VALUES (4, 1)`,
	want: `auth_user = auth_user.id [auth_user.username]
		shop_giftorder: user_id > auth_user.id
		shop_note: [object_id] > auth_user [id] content_type_id = 4
		shop_note: [object_id] > shop_giftorder [id] content_type_id = 7
		shop_remark: [object_pk] >  [] content_type_id = 4`,
}, {
	name: "rows that are no people",
	setUp: `CREATE TABLE members (id int PRIMARY KEY, type text, last_name text, is_bot bool);
		INSERT INTO members VALUES (1, 'User'), (2, 'Group'), (3, 'AnonymousUser'), (4, 'team_member'), (5, 'Zorro Company'), (6, 'company_user');
		CREATE TABLE donors (id int PRIMARY KEY, kind text CHECK (kind IN ('person', 'anonymous', 'organisation')), last_name text);
		INSERT INTO donors VALUES (1, 'anonymous'), (2, 'anonymous');
		CREATE TABLE users (id int PRIMARY KEY, type int, email text, password text); INSERT INTO users VALUES (1, 0, '', 'x'), (2, 1, '', ''), (3, 2, '', '');
		CREATE TABLE memberships (user_id int, org_id int); INSERT INTO memberships VALUES (1, 2);
		CREATE TABLE guests (id int PRIMARY KEY, type text, first_name text, last_name text); INSERT INTO guests VALUES (1, 'group', 'Diego', 'Zorro');
		CREATE TABLE patients (id int PRIMARY KEY, type int, last_name text)`,
	want: `donor = donors.id []
		guest = guests.id []
		member = members.id []
		patient = patients.id []
		user = users.id [users.email]
		donors: not personal if kind = 'organisation'
		members: not personal if type IN ('AnonymousUser', 'Group') OR is_bot
		memberships: user_id > users.id
		users: not personal if type = 1`,
	comments: []string{"if type tells people from groups", "rows with type = 'group' may be no people"},
}, {
	name:  "people who are kept in another database",
	setUp: `CREATE TABLE notes (user_id int, body text); CREATE TABLE payouts (user_id int, iban text)`,
	want: `notes: user_id
		payouts: user_id`,
}, {
	name: "heirs go by their parent",
	setUp: `CREATE TABLE people (id int PRIMARY KEY, last_name text); CREATE TABLE students (iban text, PRIMARY KEY (id)) INHERITS (people);
		CREATE TABLE grades (student_id int REFERENCES students, note text)`,
	want: `person = people.id []
		grades: student_id > people.id`,
}}

func TestPeopleAndSubjects(t *testing.T) {
	for _, c := range subjectCases {
		t.Run(c.name, func(t *testing.T) {
			text, proposed := propose(t, c.setUp, Options{Rows: 100})
			if diff := cmp.Diff(strings.Split(c.want, "\n\t\t"), owners(proposed)); diff != "" {
				t.Errorf("%s\n%s", diff, text)
			}
			for _, comment := range c.comments {
				if !strings.Contains(text, comment) {
					t.Errorf("no comment says %q:\n%s", comment, text)
				}
			}
			if strings.Contains(strings.ToLower(text), "zorro") {
				t.Errorf("a value is printed:\n%s", text)
			}
		})
	}
}

func TestBookkeepingIsOpenAndSecretsAreNot(t *testing.T) {
	text, proposed := propose(t, `CREATE TABLE customers (id int PRIMARY KEY, email text, created_by text, last_modified_by text, upd_user text,
			updated_at timestamptz, created_ip inet, remember_digest text);
		INSERT INTO customers SELECT i, NULL, 'clerk' || i || '@example.com' FROM generate_series(1, 3) i;
		CREATE TABLE sessions (session_key text, session_data text); CREATE TABLE api_keys (customer_id int, key text);
		CREATE TABLE training_sessions (title text, code text, data text)`, Options{Rows: 100})
	want := classMap{
		"customers.email": "pii", "customers.created_ip": "pii", "customers.remember_digest": "confidential",
		"sessions.session_key": "confidential", "sessions.session_data": "confidential", "api_keys.key": "confidential",
	}
	if diff := cmp.Diff(want, classes(proposed)); diff != "" || !strings.Contains(text, "# created_by: pii") {
		t.Errorf("%s\n%s", diff, text)
	}
}
