// Package config turns the YAML file into validated values. [Load] reports every problem at once,
// each with its line. It never connects to the database: whether the tables exist is decided later.
package config
