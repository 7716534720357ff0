package compat

import (
	"errors"
	"testing"
	"time"

	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/logger"
)

type member struct {
	gorm.Model
	Email string `gorm:"uniqueIndex;size:100"`
	Name  string
	Posts []post
}

type post struct {
	ID       uint
	MemberID uint
	Title    string `gorm:"check:title <> ''"`
}

// laterMember is member after a release that widens one column and adds another.
type laterMember struct {
	gorm.Model
	Email  string `gorm:"uniqueIndex:idx_members_email;size:200"`
	Name   string
	Joined *time.Time `gorm:"index"`
}

func (laterMember) TableName() string { return "members" }

func openGORM(t *testing.T, url string) *gorm.DB {
	t.Helper()
	db, err := gorm.Open(postgres.Open(url), &gorm.Config{Logger: logger.Discard})
	check(t, err)
	pool, err := db.DB()
	check(t, err)
	t.Cleanup(func() { _ = pool.Close() }) // the proxy may have ended first
	return db.WithContext(t.Context())
}

func TestGORM(t *testing.T) {
	t.Parallel()
	shop := newShop(t)
	db := openGORM(t, shop.url("app"))
	check(t, db.AutoMigrate(&member{}, &post{}))
	check(t, db.AutoMigrate(&member{}, &post{}))

	members := []member{
		{Email: "ann@example.com", Name: "Ann", Posts: []post{{Title: "Hello"}, {Title: "Again"}}},
		{Email: "bruno@example.com", Name: "Bruno", Posts: []post{{Title: "Olá"}}},
		{Email: "cleo@example.com", Name: "Cleo"},
	}
	check(t, db.CreateInBatches(members, 2).Error)
	check(t, db.AutoMigrate(&laterMember{}))
	columns, err := db.Migrator().ColumnTypes(&laterMember{})
	check(t, err)
	wantEqual(t, "columns", len(columns), 7)

	upsert := clause.OnConflict{Columns: []clause.Column{{Name: "email"}}, DoUpdates: clause.AssignmentColumns([]string{"name"})}
	check(t, db.Clauses(upsert).Create(&member{Email: "ann@example.com", Name: "Anne"}).Error)
	check(t, db.Transaction(func(tx *gorm.DB) error {
		undo := errors.New("undo")
		err := tx.Transaction(func(tx *gorm.DB) error {
			check(t, tx.Model(&members[0]).Update("name", "Nobody").Error)
			return undo
		})
		wantEqual(t, "the nested transaction's error", errors.Is(err, undo), true)
		return tx.Delete(&members[2]).Error
	}))
	var names []string
	check(t, db.Model(&member{}).Order("id").Pluck("name", &names).Error)
	wantEqual(t, "names", names, []string{"Anne", "Bruno"})

	var seen []member
	check(t, openGORM(t, shop.url("mailer")).Preload("Posts").Find(&seen).Error)
	if len(seen) != 1 || seen[0].Name != "Anne" || len(seen[0].Posts) != 2 {
		t.Errorf("marketing saw %+v, want Anne and her two posts", seen)
	}
	wantDenial(t, openGORM(t, shop.url("visitor")).First(&member{}).Error, "purpose_missing")
	shop.wantDenials(t, "purpose_missing")
}
