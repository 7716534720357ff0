// Package enforce holds the policy and makes the decision: forward a statement, deny it, or limit it
// to the rows of people who consent. It asks for consent through [Consents] and does no other I/O.
package enforce
