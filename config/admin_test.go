package config_test

import (
	"strings"
	"testing"
)

func TestAdminFaults(t *testing.T) {
	const token = "token: 5f1c9a7e3b2d8046c1e7, "
	for section, want := range map[string]string{
		"token: abc123":                               "admin.token: the token is too weak: it needs at least 16",
		"token: abababababababababababab":             "admin.token: the token is too weak: it repeats",
		"token: please-change-me-before-use":          "admin.token: the token is too weak: it looks like a placeholder",
		"token: 5f1c9a7e3b2d8046c1é7":                 "admin.token: the token may hold only printable ASCII",
		token + "tls: {cert: a}":                      "admin.tls: key is missing",
		"token: $CONSENTPROXY_TOKEN":                  "admin.token: the token looks like the name of a variable",
		token + "listen: '127.0.0.1:6543'":            "admin: it would listen on the address of `listen`",
		token + "public_listen: 8544":                 `admin.public_listen: "8544" is not an address`,
		token + "public_listen: '127.0.0.1:8543'":     "admin.public_listen: this is the address of admin.listen",
		token + "public_url: example.com":             "admin.public_url: expected an http or https URL",
		token + "public_url: 'https://example.com?a'": "admin.public_url: expected an http or https URL",
		token + "link_lifetime: 0s":                   "admin.link_lifetime: expected a time from 1s to 366d",
		token + "link_lifetime: 400d":                 "admin.link_lifetime: expected a time from 1s to 366d",
	} {
		if got := problems(t, minimal+"admin: {"+section+"}"); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%s: got %q, want %q", section, got, want)
		}
	}
}
