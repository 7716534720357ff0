package main

// scenario is one way for an application to reach its database.
type scenario struct {
	name         string
	purpose      string // of the application's login; empty for no proxy
	mode         string // the proxy's
	masks        bool   // some values are withheld, and the policy's `statements` apply
	needsConsent bool   // so are the people who have not consented, and the requests' exceptions apply
}

var scenarios = []scenario{
	// The control: a difference here is the application's own, and not the proxy's doing.
	{name: "direct again"},
	{name: "contractual", purpose: "contractual", mode: "enforce"},
	// Under marketing, observe mode has the most to record and let pass.
	{name: "observe", purpose: "marketing", mode: "observe"},
	{name: "analytics", purpose: "analytics", mode: "enforce", masks: true},
	{name: "marketing", purpose: "marketing", mode: "enforce", masks: true, needsConsent: true},
}
