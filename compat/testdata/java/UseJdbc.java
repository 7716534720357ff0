import java.io.StringReader;
import java.io.StringWriter;
import java.sql.*;
import java.util.*;
import javax.sql.rowset.serial.SerialBlob;
import org.postgresql.PGConnection;
import org.postgresql.PGStatement;

public class UseJdbc {
    static final List<String> CONSENTING = List.of("ann@example.com", "cleo@example.com");
    static final String EMAILS = "SELECT email FROM customers WHERE id > ? ORDER BY id";

    interface Work {
        void run() throws SQLException;
    }

    public static void main(String[] args) throws Exception {
        try (Connection visitor = connect("visitor", "")) {
            introspect(visitor.getMetaData());
            System.out.println("JDBC " + visitor.getMetaData().getDriverVersion() + " on Java " + Runtime.version());
        }
        try (Connection app = connect("app", "")) {
            app.setAutoCommit(false);
            app.createStatement().execute("CREATE TABLE members (id serial PRIMARY KEY, email text UNIQUE, name text, photo oid)");
            batches(app);
            updates(app);
            largeObjects(app);
            filteredReads(app);
        }
        try (Connection app = connect("app", "reWriteBatchedInserts=true&autosave=always")) {
            app.setAutoCommit(false);
            insertBatch(app, "rewritten");
            denied(() -> app.createStatement().executeQuery("SELECT number FROM cards"));
            app.commit();
            equal(column(app, "SELECT count(*) FROM members WHERE email LIKE 'rewritten%'"), List.of("600"));
        }
        try (Connection mailer = connect("app", "preferQueryMode=simple&options=-c%20consent.purpose=marketing")) {
            equal(column(mailer, EMAILS.replace("?", "0")), CONSENTING);
        }
    }

    static void introspect(DatabaseMetaData meta) throws SQLException {
        equal(column(meta.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME"), List.of("cards", "customers", "orders", "products"));
        equal(column(meta.getColumns(null, "public", "customers", "%"), "COLUMN_NAME"), List.of("id", "email", "name", "country"));
        equal(column(meta.getPrimaryKeys(null, "public", "customers"), "COLUMN_NAME"), List.of("id"));
        equal(column(meta.getImportedKeys(null, "public", "orders"), "PKTABLE_NAME"), List.of("customers"));
        equal(column(meta.getExportedKeys(null, "public", "customers"), "FKTABLE_NAME"), List.of("cards", "orders"));
        equal(column(meta.getIndexInfo(null, "public", "customers", true, false), "COLUMN_NAME"), List.of("email", "id"));
        equal(column(meta.getBestRowIdentifier(null, "public", "customers", 0, false), "COLUMN_NAME"), List.of("id"));
        equal(column(meta.getFunctions(null, "public", "%"), "FUNCTION_NAME"), List.of("gross"));
        equal(column(meta.getProcedures(null, "public", "%"), "PROCEDURE_NAME"), List.of());
        contains(meta.getFunctionColumns(null, "public", "gross", "%"), "COLUMN_NAME", "net");
        contains(meta.getSchemas(), "TABLE_SCHEM", "public");
        contains(meta.getCatalogs(), "TABLE_CAT", System.getenv("PGDATABASE"));
        contains(meta.getTypeInfo(), "TYPE_NAME", "mood");
        contains(meta.getUDTs(null, "public", "%", null), "TYPE_NAME", "parcel");
        contains(meta.getTablePrivileges(null, "public", "customers"), "GRANTEE", "mailer");
        contains(meta.getColumnPrivileges(null, "public", "customers", "email"), "GRANTEE", "mailer");
        equal(meta.getSQLKeywords().contains("vacuum"), true);
        equal(meta.getMaxColumnNameLength(), 63);
        equal(meta.getDefaultTransactionIsolation(), Connection.TRANSACTION_READ_COMMITTED);

        // Describing a statement runs nothing, so it needs no purpose.
        ResultSetMetaData described = meta.getConnection().prepareStatement(EMAILS).getMetaData();
        equal(described.getTableName(1), "customers");
        equal(described.isNullable(1), ResultSetMetaData.columnNoNulls);
    }

    static void batches(Connection app) throws Exception {
        insertBatch(app, "plain");
        app.unwrap(PGConnection.class).getCopyAPI().copyIn("COPY members (email, name) FROM STDIN", new StringReader("ann@example.com\tAnn\n"));
        app.commit();

        Statement mixed = app.createStatement();
        mixed.addBatch("DELETE FROM members");
        mixed.addBatch("UPDATE cards SET number = ''");
        denied(mixed::executeBatch);
        app.rollback();
        equal(column(app, "SELECT count(email) FROM members"), List.of("601"));
    }

    /** Runs two batches on one statement, each long enough for the driver to read replies midway. */
    static void insertBatch(Connection app, String prefix) throws SQLException {
        try (PreparedStatement insert = app.prepareStatement("INSERT INTO members (email, name) VALUES (?, ?)")) {
            for (int batch = 0; batch < 2; batch++) {
                for (int row = 0; row < 300; row++) {
                    insert.setString(1, prefix + batch + "." + row + "@example.com");
                    insert.setString(2, "Zo\u00eb");
                    insert.addBatch();
                }
                equal(insert.executeBatch().length, 300);
            }
        }
    }

    static void updates(Connection app) throws SQLException {
        Statement statement = app.createStatement(ResultSet.TYPE_SCROLL_INSENSITIVE, ResultSet.CONCUR_UPDATABLE);
        statement.executeUpdate("INSERT INTO members (email) VALUES ('dana@example.com')", Statement.RETURN_GENERATED_KEYS);
        equal(column(statement.getGeneratedKeys(), "id"), List.of("602"));
        ResultSet dana = statement.executeQuery("SELECT id, name FROM members WHERE id = 602");
        dana.next();
        dana.updateString("name", "Dana");
        dana.updateRow();
        Savepoint savepoint = app.setSavepoint();
        dana.deleteRow();
        app.rollback(savepoint);
        app.commit();
        equal(column(app, "SELECT name FROM members WHERE id = 602"), List.of("Dana"));

        CallableStatement gross = app.prepareCall("{? = call gross(?)}");
        gross.registerOutParameter(1, Types.NUMERIC);
        gross.setInt(2, 10);
        gross.execute();
        equal(gross.getBigDecimal(1).intValue(), 12);
    }

    /** The driver moves these with FunctionCall messages. */
    static void largeObjects(Connection app) throws SQLException {
        byte[] photo = new byte[300_000];
        new Random(1).nextBytes(photo);
        PreparedStatement store = app.prepareStatement("UPDATE members SET photo = ? WHERE id = 1");
        store.setBlob(1, new SerialBlob(photo));
        equal(store.executeUpdate(), 1);
        app.commit();
        ResultSet stored = app.createStatement().executeQuery("SELECT photo FROM members WHERE id = 1");
        stored.next();
        Blob blob = stored.getBlob(1);
        equal(Arrays.equals(blob.getBytes(1, (int) blob.length()), photo), true);
        app.commit();
    }

    static void filteredReads(Connection app) throws Exception {
        PreparedStatement emails = app.prepareStatement(EMAILS);
        emails.setInt(1, 0);
        emails.setFetchSize(1);
        // The driver prepares on the server from the fifth run, and the server plans generically five runs later.
        for (int run = 0; run < 12; run++) {
            equal(column(emails.executeQuery(), "email").size(), 4);
        }
        equal(emails.unwrap(PGStatement.class).isUseServerPrepare(), true);
        app.createStatement().execute("SET LOCAL consent.purpose = 'marketing'");
        for (int run = 0; run < 12; run++) {
            equal(column(emails.executeQuery(), "email"), CONSENTING);
        }
        StringWriter copied = new StringWriter();
        app.unwrap(PGConnection.class).getCopyAPI().copyOut("COPY members (email) TO STDOUT", copied);
        equal(copied.toString(), "ann@example.com\n");
        app.commit();
        equal(column(emails.executeQuery(), "email").size(), 4);
    }

    static Connection connect(String user, String parameters) throws SQLException {
        Map<String, String> env = System.getenv();
        String url = "jdbc:postgresql://%s:%s/%s?%s".formatted(env.get("PGHOST"), env.get("PGPORT"), env.get("PGDATABASE"), parameters);
        return DriverManager.getConnection(url, user, env.get("PGPASSWORD"));
    }

    static List<String> column(Connection connection, String sql) throws SQLException {
        ResultSet rows = connection.createStatement().executeQuery(sql);
        return column(rows, rows.getMetaData().getColumnLabel(1));
    }

    static List<String> column(ResultSet rows, String label) throws SQLException {
        List<String> values = new ArrayList<>();
        while (rows.next()) {
            values.add(rows.getString(label));
        }
        rows.close();
        return values;
    }

    static void contains(ResultSet rows, String label, String want) throws SQLException {
        if (!column(rows, label).contains(want)) {
            throw new AssertionError("no " + label + " is " + want);
        }
    }

    static void equal(Object got, Object want) {
        if (!got.equals(want)) {
            throw new AssertionError("got " + got + ", want " + want);
        }
    }

    static void denied(Work work) {
        try {
            work.run();
        } catch (SQLException error) {
            if ("42501".equals(error.getSQLState()) && error.getMessage().contains("reason: purpose_forbidden")) {
                return;
            }
            throw new AssertionError("want a denial", error);
        }
        throw new AssertionError("want a denial, got success");
    }
}
