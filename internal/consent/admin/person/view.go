package person

import (
	"net/http"
	"slices"
	"time"

	"github.com/consentproxy/consentproxy/internal/consent/store"
)

type view struct {
	Subject   string
	Active    []consent
	History   []entry
	Withdrawn *consent // what the person has just withdrawn
	Remains   bool     // another valid consent has the same purpose as Withdrawn
	// LastOpensErasure is set if the next withdrawal would open an erasure request.
	LastOpensErasure bool
	Erasure          *store.ErasureRequest // the one that is pending
}

type consent struct {
	store.Consent
	GovernsAccess bool
}

// entry is one line of the history. It comes from the records, which outlast a pruned log.
type entry struct {
	At      time.Time
	What    string
	Purpose string
}

func (p pages) show(w http.ResponseWriter, r *http.Request, subject string) error {
	consents, err := p.Store().List(r.Context(), subject)
	if err != nil {
		return err
	}
	erasures, err := p.Store().ErasureRequests(r.Context(), store.ErasureFilter{SubjectID: subject})
	if err != nil {
		return err
	}
	v := view{Subject: subject}
	for _, c := range consents {
		v.addConsent(consent{c, p.GovernsAccess(c.Purpose)}, r.URL.Query().Get("withdrawn"))
	}
	for _, request := range erasures {
		v.addErasure(request)
	}
	slices.SortStableFunc(v.History, func(a, b entry) int { return b.At.Compare(a.At) })
	v.Remains = v.Withdrawn != nil && slices.ContainsFunc(v.Active, func(c consent) bool { return c.Purpose == v.Withdrawn.Purpose })
	v.LastOpensErasure = p.OpensErasure() && len(v.Active) == 1 && v.Erasure == nil
	p.Render(w, r, http.StatusOK, consentsPage, v)
	return nil
}

func (v *view) addConsent(c consent, justWithdrawn string) {
	switch c.Status {
	case store.StatusValid:
		v.Active = append(v.Active, c)
	case store.StatusExpired:
		v.History = append(v.History, entry{*c.ExpiresAt, "Your consent expired", c.Purpose})
	case store.StatusWithdrawn:
		v.History = append(v.History, entry{*c.WithdrawnAt, "You withdrew consent", c.Purpose})
		if c.ID == justWithdrawn {
			v.Withdrawn = &c
		}
	}
	v.History = append(v.History, entry{c.GrantedAt, "You gave consent", c.Purpose})
}

func (v *view) addErasure(request store.ErasureRequest) {
	switch {
	case request.Pending():
		v.Erasure = &request
	case request.Status == store.ErasureExempt:
		v.History = append(v.History, entry{At: *request.ClosedAt, What: "The request to erase your data was closed, because a legal exception applies"})
	}
	v.History = append([]entry{{At: request.RequestedAt, What: "A request to erase your data was opened"}}, v.History...)
}
