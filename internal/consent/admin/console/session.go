package console

import (
	"crypto/rand"
	"crypto/subtle"
	"net/http"
	"strings"
	"time"

	"github.com/consentproxy/consentproxy/internal/consent/admin/seal"
)

const (
	loginPath       = "/console/login"
	cookieName      = "consentproxy_session"
	sessionLifetime = 8 * time.Hour
	maxForm         = 8 << 10
)

var loginPage = parse("login")

// EntryPath returns a path that signs in whoever opens it, until it expires.
func EntryPath(keys *seal.Keys, expires time.Time) (string, error) {
	ticket, err := keys.Seal(seal.Ticket, "", expires)
	return "/console/enter/" + ticket, err
}

// session returns the CSRF token of the request's session, if it has one.
func (c console) session(r *http.Request) (csrf string, ok bool) {
	cookie, err := r.Cookie(cookieName)
	if err != nil {
		return "", false
	}
	csrf, err = c.Keys.Open(seal.Session, cookie.Value)
	return csrf, err == nil
}

func (c console) showLogin(w http.ResponseWriter, r *http.Request) {
	c.Render(w, r, http.StatusOK, loginPage, "")
}

func (c console) login(w http.ResponseWriter, r *http.Request) {
	if !c.Keys.IsToken(strings.TrimSpace(r.PostFormValue("token"))) {
		c.Log.Warn("a console login was refused", "client_addr", r.RemoteAddr)
		c.Render(w, r, http.StatusForbidden, loginPage, "That is not the admin token.")
		return
	}
	c.startSession(w, r)
}

func (c console) enter(w http.ResponseWriter, r *http.Request) {
	if _, err := c.Keys.Open(seal.Ticket, r.PathValue("ticket")); err != nil {
		http.Redirect(w, r, loginPath, http.StatusSeeOther)
		return
	}
	c.startSession(w, r)
}

func (c console) startSession(w http.ResponseWriter, r *http.Request) {
	session, err := c.Keys.Seal(seal.Session, rand.Text(), time.Now().Add(sessionLifetime))
	if err != nil {
		c.LogFailure(r, err)
		c.Render(w, r, http.StatusInternalServerError, loginPage, "A session could not be started. The proxy’s log has the cause.")
		return
	}
	c.Log.Info("console login", "client_addr", r.RemoteAddr)
	http.SetCookie(w, sessionCookie(r, session, 0))
	http.Redirect(w, r, home, http.StatusSeeOther)
}

func (c console) logout(w http.ResponseWriter, r *http.Request) {
	if csrf, signedIn := c.session(r); signedIn {
		if subtle.ConstantTimeCompare([]byte(csrf), []byte(r.PostFormValue("csrf"))) != 1 {
			c.Render(w, r, http.StatusForbidden, troublePage,
				framed[trouble]{CSRF: csrf, Page: trouble{"You are still signed in", "That form was out of date. Please sign out again."}})
			return
		}
		http.SetCookie(w, sessionCookie(r, "", -1))
	}
	http.Redirect(w, r, loginPath, http.StatusSeeOther)
}

// sessionCookie can trust X-Forwarded-Proto, which only ever makes the cookie stricter.
func sessionCookie(r *http.Request, value string, maxAge int) *http.Cookie {
	return &http.Cookie{
		Name: cookieName, Value: value, Path: home, MaxAge: maxAge, HttpOnly: true, SameSite: http.SameSiteLaxMode,
		Secure: r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https",
	}
}
