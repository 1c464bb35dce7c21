"""These scripts make each format of the collector's database on SQLite, from the format before it.

A script that has been released never changes. A new format also needs a script of the same number in
`backends/postgres_schema.py`.
"""

APPLICATION_ID = int.from_bytes(b"EWco")

FORMAT_1 = """
    CREATE TABLE collector (session TEXT NOT NULL, epoch TEXT NOT NULL, last INTEGER NOT NULL);
    INSERT INTO collector VALUES ('edgewatch' || lower(hex(randomblob(7))), lower(hex(randomblob(4))), 0);
    CREATE TABLE alerts (
        arrival INTEGER PRIMARY KEY AUTOINCREMENT, received REAL NOT NULL,
        site TEXT NOT NULL, node TEXT NOT NULL, id TEXT NOT NULL, time REAL NOT NULL, state TEXT NOT NULL,
        detector TEXT NOT NULL, series TEXT NOT NULL, severity TEXT NOT NULL, payload BLOB NOT NULL,
        UNIQUE (site, node, id)
    );
    CREATE TABLE nodes (
        site TEXT NOT NULL, node TEXT NOT NULL, facts TEXT NOT NULL, PRIMARY KEY (site, node)
    );
    CREATE TABLE troubles (
        site TEXT NOT NULL, node TEXT NOT NULL, feature TEXT NOT NULL, episode INTEGER NOT NULL,
        PRIMARY KEY (site, node, feature)
    );
    CREATE TABLE epochs (
        site TEXT NOT NULL, node TEXT NOT NULL, epoch TEXT NOT NULL, last INTEGER NOT NULL,
        PRIMARY KEY (site, node, epoch)
    );
    CREATE TABLE gaps (
        site TEXT NOT NULL, node TEXT NOT NULL, epoch TEXT NOT NULL, first INTEGER NOT NULL,
        last INTEGER NOT NULL, PRIMARY KEY (site, node, epoch, last)
    )
"""

FORMAT_2 = """
    CREATE INDEX alerts_by_site ON alerts (site, node);
    CREATE INDEX alerts_by_node ON alerts (node);
    CREATE INDEX alerts_by_state ON alerts (state, severity);
    CREATE INDEX alerts_by_detector ON alerts (detector);
    CREATE INDEX alerts_by_series ON alerts (series, detector);
    CREATE INDEX alerts_by_severity ON alerts (severity);
    CREATE INDEX alerts_by_time ON alerts (time);
    CREATE INDEX alerts_by_received ON alerts (received);
    CREATE INDEX alerts_by_arrival ON alerts (arrival, state, severity, time, site, detector, node, series);

    -- The span of time within each block of 4,096 arrivals, so that a search by time can skip the rest.
    CREATE TABLE blocks (start INTEGER PRIMARY KEY, earliest REAL NOT NULL, latest REAL NOT NULL);
    INSERT INTO blocks SELECT arrival / 4096 * 4096, min(time), max(time) FROM alerts GROUP BY 1;
    CREATE TRIGGER widen_block AFTER INSERT ON alerts BEGIN
        INSERT INTO blocks VALUES (new.arrival / 4096 * 4096, new.time, new.time)
        ON CONFLICT (start) DO UPDATE SET earliest = min(earliest, new.time), latest = max(latest, new.time);
    END;

    -- `episode` is the id of its first alert. `sequence` and `arrival` are those of its latest.
    CREATE TABLE episodes (
        site TEXT NOT NULL, node TEXT NOT NULL, episode TEXT NOT NULL, began REAL NOT NULL,
        sequence INTEGER NOT NULL, arrival INTEGER NOT NULL, open INTEGER NOT NULL,
        acknowledged INTEGER NOT NULL DEFAULT 0, verdict TEXT, PRIMARY KEY (site, node, episode)
    );
    CREATE INDEX episodes_by_arrival ON episodes (arrival);
    CREATE INDEX open_episodes ON episodes (site, node) WHERE open;
    -- The alerts of format 1 that have yet to be entered there.
    CREATE TABLE unfiled (arrival INTEGER PRIMARY KEY);
    INSERT INTO unfiled SELECT arrival FROM alerts;

    CREATE TABLE orders (
        number INTEGER PRIMARY KEY, received REAL NOT NULL, site TEXT NOT NULL, node TEXT NOT NULL,
        episode TEXT NOT NULL, ticket TEXT NOT NULL, payload BLOB NOT NULL,
        state TEXT NOT NULL DEFAULT 'pending', refusal TEXT
    );
    CREATE INDEX orders_by_episode ON orders (site, node, episode);
    CREATE INDEX pending_orders ON orders (site, node) WHERE state = 'pending';

    -- In both, `number` counts a node's messages.
    CREATE TABLE vitals (
        site TEXT NOT NULL, node TEXT NOT NULL, number INTEGER NOT NULL, received REAL NOT NULL,
        time REAL NOT NULL, names TEXT NOT NULL, summaries BLOB NOT NULL, PRIMARY KEY (site, node, number)
    );
    CREATE INDEX vitals_by_received ON vitals (received);
    CREATE TABLE contexts (
        site TEXT NOT NULL, node TEXT NOT NULL, number INTEGER NOT NULL, received REAL NOT NULL,
        id TEXT NOT NULL, payload BLOB NOT NULL, PRIMARY KEY (site, node, number), UNIQUE (site, node, id)
    );
    CREATE INDEX contexts_by_received ON contexts (received);

    CREATE TABLE bookmarks (name TEXT PRIMARY KEY, arrival INTEGER NOT NULL)
"""

FORMAT_3 = """
    -- To PostgreSQL an integer is no condition.
    DROP INDEX open_episodes;
    CREATE INDEX open_episodes ON episodes (site, node) WHERE open = 1;
    -- What each fleet detector has learned of each site.
    CREATE TABLE comparisons (
        site TEXT NOT NULL, detector TEXT NOT NULL, received REAL NOT NULL, state BLOB NOT NULL,
        PRIMARY KEY (site, detector)
    );
    -- The map that goes with the alert of a cluster.
    CREATE TABLE clusters (
        site TEXT NOT NULL, node TEXT NOT NULL, id TEXT NOT NULL, received REAL NOT NULL,
        payload TEXT NOT NULL, PRIMARY KEY (site, node, id)
    );
    -- The episodes in each incident. One that is `quiet` joined in time to be kept from the forwarders.
    CREATE TABLE folded (
        site TEXT NOT NULL, node TEXT NOT NULL, episode TEXT NOT NULL, incident TEXT NOT NULL,
        received REAL NOT NULL, start REAL NOT NULL, quiet INTEGER NOT NULL, PRIMARY KEY (site, node, episode)
    );
    CREATE INDEX folded_by_incident ON folded (site, incident);
    CREATE INDEX folded_by_received ON folded (received)
"""

FORMAT_4 = """
    CREATE INDEX vitals_by_time ON vitals (site, node, time);
    CREATE INDEX vitals_of_peers ON vitals (site, node, received, number);
    -- The vitals that a watched node has sent since its last regular ones.
    CREATE TABLE live (
        site TEXT NOT NULL, node TEXT NOT NULL, number INTEGER NOT NULL,
        received REAL NOT NULL, time REAL NOT NULL, names TEXT NOT NULL,
        summaries BLOB NOT NULL, PRIMARY KEY (site, node, number)
    );
    -- A node's vitals from number `first` on are in no roll-up yet.
    CREATE TABLE unrolled (
        site TEXT NOT NULL, node TEXT NOT NULL, first INTEGER NOT NULL,
        received REAL NOT NULL, PRIMARY KEY (site, node)
    );
    INSERT INTO unrolled SELECT site, node, min(number), min(received) FROM vitals GROUP BY site, node;
    -- `time` and `value` are as of the last roll-up. `earliest` is the first time that was rolled up.
    CREATE TABLE series (
        site TEXT NOT NULL, node TEXT NOT NULL, name TEXT NOT NULL,
        unit TEXT, kind TEXT, received REAL NOT NULL,
        time REAL NOT NULL, value REAL NOT NULL, earliest REAL,
        PRIMARY KEY (site, node, name)
    );
    CREATE TABLE rollups (
        site TEXT NOT NULL, node TEXT NOT NULL, series TEXT NOT NULL,
        width INTEGER NOT NULL, start INTEGER NOT NULL, buckets BLOB NOT NULL,
        PRIMARY KEY (site, node, series, width, start)
    );
    CREATE INDEX rollups_by_age ON rollups (width, start);
    -- The node sent vitals later than `start`, and up to `until`, that did not arrive.
    CREATE TABLE holes (
        site TEXT NOT NULL, node TEXT NOT NULL, start REAL NOT NULL,
        until REAL NOT NULL, received REAL NOT NULL, PRIMARY KEY (site, node, until)
    );
    -- Names that were retired or merged. The active collector marks those that it has `forgotten`.
    CREATE TABLE retired (
        site TEXT NOT NULL, node TEXT NOT NULL, forgotten INTEGER NOT NULL,
        PRIMARY KEY (site, node)
    )
"""

FORMAT_5 = """
    -- A receiver needs none of a node's ids from `first` to `last`: they were sent, or were not for it.
    CREATE TABLE settled (
        receiver TEXT NOT NULL, site TEXT NOT NULL, node TEXT NOT NULL,
        epoch TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,
        received REAL NOT NULL, PRIMARY KEY (receiver, site, node, epoch, last)
    );
    CREATE INDEX settled_by_received ON settled (received);
    -- The episodes whose start a receiver has had, each with its first alert and the latest that was sent.
    CREATE TABLE told (
        receiver TEXT NOT NULL, site TEXT NOT NULL, node TEXT NOT NULL,
        episode TEXT NOT NULL, open INTEGER NOT NULL, received REAL NOT NULL,
        known_as TEXT NOT NULL, own INTEGER NOT NULL, began REAL NOT NULL,
        sent REAL NOT NULL, first BLOB NOT NULL, latest BLOB NOT NULL,
        PRIMARY KEY (receiver, site, node, episode)
    );
    CREATE INDEX told_by_received ON told (received);
    CREATE INDEX told_and_open ON told (receiver) WHERE open = 1;
    -- How many alerts a receiver will never get, and how many of those have been announced.
    CREATE TABLE undelivered (
        receiver TEXT NOT NULL, site TEXT NOT NULL, cause TEXT NOT NULL,
        alerts INTEGER NOT NULL, announced INTEGER NOT NULL, PRIMARY KEY (receiver, site, cause)
    )
"""

MIGRATIONS = (FORMAT_1, FORMAT_2, FORMAT_3, FORMAT_4, FORMAT_5)
