package person

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/consent/people"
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

const withdrew = "You withdrew consent"

// entry is one line of the history. It comes from the records, which outlast a pruned log.
type entry struct {
	At      time.Time
	What    string
	Purpose string
}

func (p pages) show(w http.ResponseWriter, r *http.Request, ids []string) error {
	ctx, justWithdrawn := r.Context(), r.URL.Query().Get("withdrawn")
	consents, listErr := p.Store().ListPage(ctx, ids, "", 0)
	answers, answersErr := p.Subjects().Answers(ctx, ids[0])
	withdrawals, withdrawalsErr := p.Subjects().LastWithdrawals(ctx, ids[0])
	if err := cmp.Or(listErr, answersErr, withdrawalsErr); err != nil {
		return err
	}
	v := view{Subject: ids[0]}
	for _, c := range consents {
		v.addConsent(consent{c, p.GovernsAccess(c.Purpose)}, justWithdrawn)
	}
	for _, purpose := range slices.Sorted(maps.Keys(answers)) {
		v.goByApplication(purpose, answers[purpose])
	}
	for _, purpose := range slices.Sorted(maps.Keys(withdrawals)) {
		v.addWithdrawal(consent{store.Consent{Purpose: purpose}, p.GovernsAccess(purpose)}, withdrawals[purpose], justWithdrawn)
	}
	for _, id := range ids {
		erasures, err := p.Store().ErasureRequests(ctx, store.ErasureFilter{SubjectID: id})
		if err != nil {
			return err
		}
		for _, request := range erasures {
			v.addErasure(request)
		}
	}
	slices.SortStableFunc(v.History, func(a, b entry) int { return b.At.Compare(a.At) })
	v.Remains = v.Withdrawn != nil && slices.ContainsFunc(v.Active, func(c consent) bool { return c.Purpose == v.Withdrawn.Purpose })
	v.LastOpensErasure = p.OpensErasure() && len(v.Active) == 1 && v.Erasure == nil &&
		slices.ContainsFunc(consents, func(c store.Consent) bool { return c.Purpose == v.Active[0].Purpose && c.Status == store.StatusValid })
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
		v.History = append(v.History, entry{*c.WithdrawnAt, withdrew, c.Purpose})
		if c.ID == justWithdrawn {
			v.Withdrawn = &c
		}
	}
	v.History = append(v.History, entry{c.GrantedAt, "You gave consent", c.Purpose})
}

// goByApplication puts the application's answer in the place of the stored consents to a purpose, as the proxy does.
// Its yes is shown as a consent without an id.
func (v *view) goByApplication(purpose string, answer people.Answer) {
	v.Active = slices.DeleteFunc(v.Active, func(c consent) bool { return c.Purpose == purpose })
	if answer == people.Yes {
		v.Active = append(v.Active, consent{store.Consent{Purpose: purpose, Scope: catalog.AllData}, true})
	}
}

// addWithdrawal adds the latest no to a purpose, unless a consent that it has ended is in the history for it.
func (v *view) addWithdrawal(c consent, at time.Time, justWithdrawn string) {
	if line := (entry{at, withdrew, c.Purpose}); !slices.Contains(v.History, line) {
		v.History = append(v.History, line)
	}
	if c.Purpose == justWithdrawn {
		v.Withdrawn = &c
	}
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
