package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/consentproxy/consentproxy/internal/dba/scan"
)

const mostSampledRows = 10_000

func newScan() *cobra.Command {
	var options scan.Options
	var files []string
	cmd := &cobra.Command{
		Use:   "scan",
		Short: "Propose a configuration for a database",
		Long: `Find the columns that look personal, and whose each row is. With --database alone, print a whole
configuration. Otherwise print only what the configuration lacks, and exit with 1 if there is any.
Nothing is changed, and no personal value is printed.`,
		Example: `  consentproxy scan --database postgres://consentproxy@127.0.0.1/shop > consentproxy.yaml
  consentproxy scan --from inventory.csv`,
		Args: asInUse,
		RunE: func(cmd *cobra.Command, _ []string) error { return runScan(cmd, options, files) },
	}
	cmd.Flags().String("database", "", "scan the database at `URL`")
	cmd.Flags().StringArrayVar(&files, "from", nil, "take classes from a CSV or Fides `FILE`; may be repeated")
	cmd.Flags().IntVar(&options.Rows, "sample", 100, "sample `N` rows of each table, and more of a type column; 0 reads none")
	return cmd
}

func runScan(cmd *cobra.Command, options scan.Options, files []string) error {
	if err := refuseEmptyFlags(cmd, "database"); err != nil {
		return err
	}
	if options.Rows < 0 || options.Rows > mostSampledRows {
		return fmt.Errorf("--sample must be from 0 to %d", mostSampledRows)
	}
	for _, path := range files {
		imported, err := scan.ReadImport(path)
		if err != nil {
			return err
		}
		options.Imports = append(options.Imports, imported)
	}
	database := flagText(cmd, "database")
	if database == "" || cmd.Flag("config").Changed {
		cfg, err := loadConfig(cmd)
		if err != nil {
			return fmt.Errorf("%w\nto propose a new configuration, give --database URL and no --config", err)
		}
		if options.Existing = cfg.Classification; database == "" {
			database = cfg.Database
		}
	}
	target, err := scan.ParseTarget(database)
	if err != nil {
		return fmt.Errorf("--database: %w", err)
	}
	conn, err := target.Connect(cmd.Context())
	if err != nil {
		return err
	}
	defer conn.Close(cmd.Context())
	var shown time.Time
	options.Progress = func(done, total int) {
		if time.Since(shown) > time.Second {
			note(cmd, "Sampled %d of %d tables", done, total)
			shown = time.Now()
		}
	}
	proposal, err := scan.Run(cmd.Context(), conn, options)
	if err != nil {
		return err
	}
	for _, text := range proposal.Notes {
		note(cmd, "Note: %s", text)
	}
	columns, tables := proposal.Size()
	summary := fmt.Sprintf("%d column(s) in %d of %d table(s)", columns, tables, proposal.Scanned)
	if options.Existing == nil {
		note(cmd, "Proposed %s.", summary)
		_, err = io.WriteString(cmd.OutOrStdout(), proposal.Configuration(target))
		return err
	}
	if columns == 0 {
		note(cmd, "Nothing new in %d table(s).", proposal.Scanned)
		return nil
	}
	if _, err := io.WriteString(cmd.OutOrStdout(), proposal.Additions()); err != nil {
		return err
	}
	return fmt.Errorf("the configuration lacks %s", summary)
}
