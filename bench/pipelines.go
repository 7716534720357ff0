package main

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

// binaryBeforeStandIn connects to a new process of the binary, which has a stand-in for its server.
func (s *stage) binaryBeforeStandIn(ctx context.Context, user, purpose string) (*rawClient, error) {
	upstream, err := s.startStandIn(ctx, user, purpose)
	if err != nil {
		return nil, err
	}
	at, err := s.startProxy(ctx, "bench", "upstream: "+upstream)
	if err != nil {
		return nil, err
	}
	var c rawClient
	if err := c.connect(ctx, at.url(user)); err != nil {
		return nil, err
	}
	s.closers.add(func() { _ = c.conn.Close() })
	return &c, nil
}

// timeEach sends pipelines of so many statements for a second, and returns the microseconds for each statement.
func (c *rawClient) timeEach(statements int, pipeline func() []byte) round {
	return func(context.Context) (float64, error) {
		start, sent := time.Now(), 0
		for ; sent == 0 || time.Since(start) < time.Second; sent += statements {
			if err := c.exchange(pipeline(), statements); err != nil {
				return 0, err
			}
		}
		return time.Since(start).Seconds() * 1e6 / float64(sent), nil
	}
}

func (s *stage) seenShapeGauge(user, purpose, protocol string) gauge {
	return gauge{microseconds, func(ctx context.Context) (round, error) {
		c, err := s.binaryBeforeStandIn(ctx, user, purpose)
		if err != nil {
			return nil, err
		}
		requests, err := c.lookUps(protocol, pipelined)
		pipeline := bytes.Join(requests, nil)
		return c.timeEach(pipelined, func() []byte { return pipeline }), err
	}}
}

// ordinaryStatements are of the kinds that an application sends. A new alias gives each a shape of its own.
var ordinaryStatements = []string{
	"SELECT email, name AS c%d FROM customers WHERE id = 2",
	"SELECT c.id, c.email, i.name AS c%d FROM customers c LEFT JOIN intake i ON i.id = c.id WHERE c.name LIKE 'Person 1%%' ORDER BY c.id DESC LIMIT 20",
	"SELECT lower(split_part(email, '@', 2)), count(*) AS c%d FROM customers c WHERE EXISTS (SELECT FROM journal j WHERE j.id = c.id) GROUP BY 1",
	"INSERT INTO intake (id, email, name) VALUES (2, 'person2@example.com', 'Ann') RETURNING id AS c%d",
	"UPDATE customers SET name = 'Ann' WHERE id = 2 RETURNING id AS c%d",
}

// newShapeGauge times statements that the cache cannot answer. Each template has a %d that makes it new.
func (s *stage) newShapeGauge(user, purpose string, templates ...string) gauge {
	return gauge{microseconds, func(ctx context.Context) (round, error) {
		c, err := s.binaryBeforeStandIn(ctx, user, purpose)
		if err != nil {
			return nil, err
		}
		serial := 0
		// The stand-in answers every simple query as PostgreSQL answered this one.
		return c.timeEach(len(templates), func() (pipeline []byte) {
			serial++
			for _, template := range templates {
				pipeline = append(pipeline, encode(&pgproto3.Query{String: fmt.Sprintf(template, serial)})...)
			}
			return pipeline
		}), c.exchange(encode(&pgproto3.Query{String: "SELECT 1"}), 1)
	}}
}

// template returns the statement with so many items, and a %d that makes it new.
func (long longStatement) template(items int) string {
	var body strings.Builder
	for i := range items {
		fmt.Fprintf(&body, long.item, i)
	}
	return long.head + body.String() + long.tail
}
