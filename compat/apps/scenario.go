package main

// scenario is one way for an application to reach its database.
type scenario struct {
	name      string
	purpose   string // of the application's login; empty for no proxy
	mode      string // the proxy's
	mustMatch bool   // a difference from the direct run fails the command
}

var scenarios = []scenario{
	// The control: a difference here is the application's own, and not the proxy's doing.
	{name: "direct again", mustMatch: true},
	{name: "contractual", purpose: "contractual", mode: "enforce", mustMatch: true},
	// Under marketing, observe mode has the most to record and let pass.
	{name: "observe", purpose: "marketing", mode: "observe", mustMatch: true},
	{name: "analytics", purpose: "analytics", mode: "enforce"},
	{name: "marketing", purpose: "marketing", mode: "enforce"},
}
