// The command line, as a script uses it.
#include <doctest/doctest.h>
#include <fcntl.h>
#include <unistd.h>

#include <cmath>
#include <map>
#include <sstream>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>

#include "tests/support/sandbox.hpp"
#include "tools/text/json_text.hpp"
#include "tools/text/record.hpp"
#include "tools/text/schema.hpp"

using namespace unilog::test;

TEST_CASE("each method prints its response as JSON") {
  const Sandbox box;
  box.create("ls", "counter");  // a name that is also a command
  CHECK(box.ok({"call", "ls", "add", "-5"}) == "-5");
  CHECK(run({kCliPath, "call", "ls", "get", "--dir", box.dir()}).out == "-5\n");
  box.create("kv", "kv");
  CHECK(box.ok({"call", "kv", "put", "--help", "[a,b]"}) == "null");
  CHECK(box.ok({"call", "kv", "-"},
               "get --help\n\nget no\nincr n\nincr n -3\ncas n -2 'x y'\ncas n -2 z\nget n\n"
               "del n\ndel n\nsize\n") == "\"[a,b]\"\nnull\n1\n-2\ntrue\nfalse\n\"x y\"\ntrue\nfalse\n1");
  box.create("q", "queue");
  CHECK(box.ok({"call", "q", "-"}, "push a\npush ''\nsize\npop\npop\npop") ==
        "null\nnull\n2\n\"a\"\n\"\"\nnull");
}

TEST_CASE("wrong usage exits with 2 and a failure with 1, each naming the cause") {
  const Sandbox box;
  box.create("kv", "kv");
  box.ok({"call", "kv", "put", "word", "x"});
  struct Case {
    std::vector<std::string> arguments;
    int status;
    std::string cause;
  };
  for (const Case& one : std::vector<Case>{
           {{}, 2, "--help"},
           {{"frobnicate"}, 2, "frobnicate"},
           {{"create", "x"}, 2, "--type"},
           {{"create", "x", "--type", "kv", "--log-size", "lots"}, 2, "64M"},
           {{"create", "x", "--type", "kv", "--log-size", "512K"}, 2, "1M"},
           {{"create", "x", "--type", "kv", "--log-size", "1M", "--max-clients", "4000"}, 2, "need a log of"},
           {{"create", "x", "--type", "kv", "--mode", "0777"}, 2, "0660"},
           {{"create", "x", "--type", "kv", "--durability", "forever"}, 2, "async"},
           {{"create", "x", "--type", "kv", "--retain", ""}, 2, "--retain"},
           {{"dump", "kv", "--from", ""}, 2, "--from"},
           {{"create", "x", "--type", "tree"}, 1, "counter"},
           {{"create", "kv", "--type", "kv"}, 1, "exists"},
           {{"call", "kv"}, 2, "METHOD"},
           {{"call", "kv", "fetch"}, 2, "get STRING"},
           {{"call", "kv", "put", "k"}, 2, "put STRING STRING"},
           {{"call", "kv", "incr", "k", "1.5"}, 2, "'1.5'"},
           {{"call", "kv", "incr", "word"}, 1, "number"},
           {{"call", "x", "get"}, 1, "unilog create"},
           {{"stat", "x"}, 1, "no object"},
           {{"rm", "x"}, 1, "no object"},
           {{"rm", "kv", "--dir", ""}, 2, "--dir: it is empty"},
           {{"call", "kv", "del", "word", "--dir", ""}, 2, "--dir: it is empty"},
       }) {
    const Output output = box.cli(one.arguments);
    CAPTURE(output.err);
    CHECK(output.status == one.status);
    CHECK(contains(output.err, one.cause));
    CHECK(output.out.empty());
  }
  CHECK(box.ok({"call", "kv", "size"}) == "1");
}

TEST_CASE("help lists the commands and explains each, with no instance") {
  const auto cli = [](std::vector<std::string> words) {
    words.insert(words.begin(), {"env", "-u", "HOME", "-u", "UNILOG_DIR", "-u", "XDG_STATE_HOME", kCliPath});
    return run(words);
  };
  const Output list = cli({"help"});
  CHECK(list.status == 0);
  CHECK(list.out == cli({"--help"}).out);

  std::vector<std::string> commands;
  std::istringstream lines(list.out);
  for (std::string line; std::getline(lines, line);) {
    if (line.size() > 2 && line.starts_with("  ") && line[2] >= 'a')
      commands.push_back(line.substr(2, line.find(' ', 2) - 2));
  }
  for (const char* command : {"call", "stress", "help"})
    CHECK(std::count(commands.begin(), commands.end(), command) == 1);
  for (const std::string& command : commands) {
    const Output output = cli({"help", command});
    CHECK(output.status == 0);
    CHECK(contains(output.out, "unilog " + command + " [OPTIONS]"));
    CHECK(output.out == cli({command, "--help"}).out);
  }

  for (const char* unknown : {"frobnicate", ""}) {
    const Output output = cli({"help", unknown});
    CHECK(output.status == 2);
    CHECK(contains(output.err, "'unilog help' lists them"));
  }
  CHECK(cli({"help", "ls", "stat"}).status == 2);
}

TEST_CASE("check's messages are text, whatever the input") {
  CHECK(contains(run({kCliPath, "check", "--model", "kv", "no\x1b[2Jfile"}).err,
                 "no\\x1b[2Jfile: cannot open"));
  for (std::string value : {"", "a"}) {
    for (int i = 0; i < 200; ++i) value += "é";
    const Output output = run({kCliPath, "check", "--model", "register", "-"},
                              R"({"method":"read","start":1,"end":2,"result":")" + value + "\"}\n");
    CHECK(output.status == 1);
    CHECK(unilog::cli::is_utf8(output.err));
  }
}

TEST_CASE("a stream of calls stops at the first bad line, and names it") {
  const Sandbox box;
  box.create("c", "counter");
  const Output output = box.cli({"call", "c", "-"}, "add 1\n\nadd one\nadd 10\n");
  CHECK(output.status == 1);
  CHECK(output.out == "1\n");
  CHECK(contains(output.err, "line 3"));
  CHECK(box.ok({"call", "c", "get"}) == "1");
}

TEST_CASE("a line whose JSON would lose its quotes is refused, with the way to write it") {
  const Sandbox box;
  box.create("kv", "kv");
  for (const std::string value : {R"({"name":"Ada"})", R"({"name": "Ada L"})", R"([1,"a"])", R"([""])",
                                  R"({'name':'Ada'})", R"(tags=[[1],"a"])"}) {
    const Output output = box.cli({"call", "kv", "-"}, "put a " + value + "\n");
    CAPTURE(value);
    CHECK(output.status == 1);
    CHECK(contains(output.err, R"(in single quotes, like '{"name":"Ada"}')"));
  }
  CHECK(box.stat("kv").tail == 0);
}

TEST_CASE("a shell's quoting works, with a warning where it drops what looks like data") {
  const Sandbox box;
  box.create("kv", "kv");
  struct Case {
    std::string typed;
    std::string stored;
    bool warns = false;
  };
  for (const Case& one : std::vector<Case>{
           {R"('{"name":"Ada"}')", R"({"name":"Ada"})"},
           {R"("{\"name\":\"Ada\"}")", R"({"name":"Ada"})"},
           {R"(\{\"name\":\"Ada\"\})", R"({"name":"Ada"})"},
           {R"(['"a b"',1])", R"(["a b",1])"},
           {"[1,{2}]", "[1,{2}]"},
           {R"("Ada")", "Ada"},
           {R"({7}:"Ada L")", "{7}:Ada L"},
           {R"('it'\''s')", "it's"},
           {R"('it'"'"'s')", "it's"},
           {R"(a$'\n'b)", "a\nb"},
           {"O'Brien's", "OBriens", true},
           {R"("a","b")", "a,b", true},
           {R"(C:\temp)", "C:temp", true},
       }) {
    const std::string line = "put a " + one.typed + "\n";
    const Output output = box.cli({"call", "kv", "-"}, line + line);
    CAPTURE(one.typed);
    CHECK(output.status == 0);
    CHECK(unilog::Kv{"kv"}.get("a") == one.stored);
    CHECK(contains(output.err, "warning: line 1") == one.warns);
    CHECK(!contains(output.err, "line 2"));
  }
}

TEST_CASE("words that mean something to the option parser are data in a call") {
  const Sandbox box;
  box.create("kv", "kv");
  for (const std::string word :
       {"++", "[a,b]", "[]", "{}", "%%", "", "\"a\"", "'a'", "a\\nb", " a ", "-", "ls"}) {
    box.ok({"call", "kv", "put", word, word});
    CHECK(unilog::Kv{"kv"}.get(word) == word);
  }
}

TEST_CASE("an empty option chooses the default, with a warning") {
  const Sandbox box;
  const Output output = box.cli({"create", "c", "--type", "counter", "--log-size", "1M", "--durability", ""});
  CHECK(output.status == 0);
  CHECK(contains(output.err, "warning: --durability is empty"));
  CHECK(contains(box.ok({"stat", "c", "--json"}), R"("durability":"memory")"));
}

TEST_CASE("output that cannot be written is a failure") {
  const Sandbox box;
  box.create("c", "counter");
  for (const std::string command : {"call c add 1", "dump c", "ls", "--help", "--version"}) {
    const Output output = run({"sh", "-c", "\"$0\" " + command + " >/dev/full", kCliPath});
    CAPTURE(command);
    CHECK(output.status == 1);
    CHECK(contains(output.err, "cannot write to standard output"));
  }
}

TEST_CASE("JSON loses nothing on its way in or out") {
  using namespace unilog;
  const auto round_trip = [](const std::string& schema, const std::string& json) {
    const cli::MethodSchema method = cli::method_schemas({.methods = {{"m", "(" + schema + ")", schema}}})[0];
    Writer out;
    method.encode({&json, 1}, true, out);
    return cli::to_json(schema, out.bytes());
  };
  CHECK(round_trip("m(si)", R"([["a",1],["a",2]])") == R"([["a",1],["a",2]])");
  CHECK(round_trip("lm(si)", R"([{"a":1},{"a":2}])") == R"([{"a":1},{"a":2}])");
  CHECK(round_trip("(di)", "[-0,-0]") == "[-0,0]");
  CHECK_THROWS_WITH(round_trip("m(si)", R"({"a":1,"a":2})"), doctest::Contains("the key 'a' twice"));
  CHECK_THROWS_WITH(round_trip("li", std::string("[1]\0[2]", 7)), doctest::Contains("NUL"));
}

TEST_CASE("JSON is spelled as in the first release") {
  using namespace unilog;
  using namespace unilog::detail;
  const auto shown = []<class T>(const T& value) { return cli::to_json(schema_of<T>(), encode(value)); };
  CHECK(shown(std::vector<double>{3, -0.0, 0.1, 1e5, 123456, 1e-4, -2.5e-7, 1e300, 5e-324, HUGE_VAL}) ==
        R"([3,-0,0.1,1e+05,123456,1e-04,-2.5e-07,1e+300,5e-324,"inf"])");
  CHECK(shown(std::vector<float>{0.1F, 123456792.0F, 3.4028235e38F}) == "[0.1,123456792,3.4028235e+38]");
  CHECK(shown(std::tuple{UINT64_MAX, INT64_MIN, std::int8_t{-1}, std::tuple{}, false}) ==
        "[18446744073709551615,-9223372036854775808,-1,[],false]");
  CHECK(shown(std::string("\b\f\r\n\t\x01\x7f\xc2\x9b\xe2\x80\xa8 \\r\\\" 1.0,/\xc3\xab\xef\xbf\xbf\\")) ==
        R"("\u0008\u000c\u000d\n\t\u0001\u007f\u009b\u2028 \\r\\\" 1.0,/)"
        "\xc3\xab\xef\xbf\xbf"
        R"(\\")");
  CHECK(shown(std::string("\xed\xa0\x80")) == R"({"base64":"7aCA"})");
  CHECK(shown(std::map<std::string, bool>{}) == "{}");
  CHECK(shown(std::map<std::string, bool>{{"a", true}, {"\xff", false}}) ==
        R"([["a",true],[{"base64":"/w=="},false]])");
  CHECK(cli::to_json("m(sB)", "\x02\x01z\x01\x01y\x02") == R"({"z":1,"y":2})");
  CHECK(cli::Record().part("used", 0.25).size("log", 1024).text("error", "").json() ==
        R"({"used":0.250000,"log":1024,"error":null})");
}

TEST_CASE("a damaged schema is refused before any value is read by it") {
  using namespace unilog;
  const auto with_response = [](const std::string& schema) {
    cli::method_schemas({.methods = {{"m", "()", schema}}});
  };
  for (const std::string good : {"n", "()", "<>", "oon", "l(n?)", "m(s<nq>)"})
    CHECK_NOTHROW(with_response(good));
  for (const std::string bad : {"", "x", "ii", "(i", "(i>", "<i)", ")(", "o)(", "(o)", "l", "(z)", "mi",
                                "m(s)", "m(sii)", "m<si>", "ln", "l(n())", "m(nn)"}) {
    CAPTURE(bad);
    CHECK(error_of([&] { with_response(bad); }) == Errc::damaged);
  }
  CHECK_NOTHROW(with_response(std::string(34, 'o') + "i"));
  CHECK(error_of([&] { with_response(std::string(35, 'o') + "i"); }) == Errc::damaged);
  CHECK(error_of([&] { cli::method_schemas({.methods = {{"m", "i", "n"}}}); }) == Errc::damaged);
}

TEST_CASE("inspection works with the daemon down, and takes no slot") {
  Sandbox box;
  box.create("c", "counter");
  unilog::Counter first{"c"};
  unilog::Counter second{"c"};
  first.add(4);
  second.add(-1);
  CHECK(box.stop_daemon() == 0);
  CHECK(box.cli({"ping"}).status == 1);
  CHECK(contains(box.ok({"ls"}), "counter"));
  CHECK(box.ok({"ls", "--json"}).starts_with(R"([{"name":"c","type":"counter")"));
  CHECK(contains(box.ok({"stat", "c", "--json"}), R"("tail":2,"clients":2)"));
  CHECK(contains(box.ok({"clients", "c", "--json"}), R"({"slot":1,"pid":)" + std::to_string(getpid())));
  CHECK(box.ok({"dump", "c"}) == "0  client 0  add 4\n1  client 1  add -1");
  CHECK(box.ok({"dump", "c", "--from", "1", "--json"}) ==
        R"({"position":1,"client":1,"method":"add","args":[-1]})");
  CHECK(box.ok({"call", "c", "add", "1"}) == "4");
}

TEST_CASE("ls and dump say when they have nothing to show") {
  Sandbox box;
  CHECK(contains(run({kCliPath, "ls", "--dir", box.scratch("typo")}).err, "no daemon has served"));
  box.create("c", "counter", {"--durability", "sync"});
  CHECK(box.cli({"dump", "c", "--from", "0"}).err.empty());
  CHECK(contains(box.cli({"dump", "c", "--from", "1"}).err, "has only 0 entries"));
  box.stop_daemon();
  const std::string path = box.dir() + "/objects/c/manifest";
  const std::string manifest = read_file(path);
  write_file(path, "scribble");
  const std::string listed = box.ok({"ls", "--json"});
  CHECK(contains(listed, R"("durability":null,"log_size":null,"tail":null)"));
  CHECK(contains(listed, "from a backup"));
  write_file(path, manifest);
}

TEST_CASE("checkpoint compacts the log, and dump says what is no longer kept") {
  const Sandbox box;
  box.create("kept", "counter");
  box.create("dropped", "counter", {"--retain", "0"});
  for (const std::string name : {"kept", "dropped"}) {
    box.ok({"call", name, "-"}, "add 1\nadd 2\n");
    box.ok({"checkpoint", name});
    CHECK(box.stat(name).checkpoint == 2);
    CHECK(box.stat(name).floor == 2);
    CHECK(box.ok({"call", name, "add", "3"}) == "6");
  }
  CHECK(box.ok({"dump", "kept"}).starts_with("0 "));
  CHECK(box.ok({"dump", "dropped"}) == "2  client 0  add 3");
  const Output output = box.cli({"dump", "dropped", "--from", "0"});
  CHECK(output.status == 1);
  CHECK(contains(output.err, "entries 0 to 1"));

  const Output part = box.cli({"dump", "dropped", "--json"});
  CHECK(part.status == 0);
  CHECK(part.out == R"({"position":2,"client":0,"method":"add","args":[3]})" + std::string("\n"));
  CHECK(contains(part.err, "entries 0 to 1 are no longer kept, so this is only part of the history"));
  CHECK(box.cli({"dump", "dropped"}).err == part.err);
  CHECK(box.cli({"dump", "dropped", "--json", "--from", "2"}).err.empty());
  CHECK(box.cli({"dump", "kept", "--json"}).err.empty());

  box.ok({"checkpoint", "dropped"});
  const Output nothing = box.cli({"dump", "dropped", "--json"});
  CHECK(nothing.status == 0);
  CHECK(nothing.out.empty());
  CHECK(contains(nothing.err, "entries 0 to 2"));
}

TEST_CASE("dump follows a log") {
  const Sandbox box;
  box.create("c", "counter");
  const std::string path = box.scratch("dump");
  const Child follower([&] {
    dup2(open(path.c_str(), O_WRONLY | O_CREAT, 0600), STDOUT_FILENO);
    exec({kCliPath, "dump", "c", "--follow"});
  });
  box.ok({"call", "c", "add", "1"});
  CHECK(eventually([&] { return read_file(path) == "0  client 0  add 1\n"; }));
  box.ok({"call", "c", "add", "2"});
  CHECK(eventually([&] { return read_file(path).ends_with("add 1\n1  client 0  add 2\n"); }));
}

TEST_CASE("a work queue is worked from a shell, with receipts that outlive their commands") {
  const Sandbox box;
  box.create("jobs", "workqueue", {"--max-attempts", "2", "--max-length", "3"});
  const auto call = [&](const std::string& lines) { return box.ok({"call", "jobs", "-"}, lines); };
  CHECK(call("limits") == R"({"max_attempts":2,"max_length":3})");
  CHECK(call("push low\npush high 0 5 id\npush again 0 5 id\npush later 3600000") ==
        "true\ntrue\nfalse\ntrue");
  const Output full = box.cli({"call", "--timeout", "0.01", "jobs", "push", "more"});
  CHECK(full.status == 1);
  CHECK(contains(full.err, "is full"));

  CHECK(call("reserve 3600000") == R"({"receipt":1,"attempts":1,"value":"high"})");
  CHECK(call("counts").starts_with(R"({"ready":1,"reserved":1,"delayed":1,"dead":0,"oldest_age_ms":)"));
  CHECK(call("extend 1 3600000\nrelease 1\nack 1") == "true\ntrue\nfalse");
  CHECK(call("reserve\nrelease 2") == R"({"receipt":2,"attempts":2,"value":"high"})"
                                      "\ntrue");
  CHECK(call("dead") == R"([{"number":2,"attempts":2,"value":"high"}])");
  CHECK(call("retry 2\nreserve\nack 3\ndiscard\njoin 1") ==
        "1\n"
        R"({"receipt":3,"attempts":1,"value":"high"})"
        "\ntrue\n0\nfalse");

  box.create("idle", "workqueue");
  CHECK(box.ok({"call", "idle", "-"}, "reserve\njoin\npush due 20\nreserve null 60000") ==
        "null\ntrue\ntrue\n"
        R"({"receipt":1,"attempts":1,"value":"due"})");

  const Output unknown = box.cli({"call", "jobs", "offer"});
  CHECK(unknown.status == 2);
  CHECK(
      contains(unknown.err, "it has: push VALUE [DELAY_MS] [PRIORITY] [ID], reserve [LEASE_MS] [WAIT_MS],"));
  CHECK(!contains(unknown.err, "let_go"));
  CHECK(contains(box.cli({"call", "jobs", "reserve", "0"}).err, "1 millisecond"));
  CHECK(box.cli({"call", "jobs", "join", "-1"}).status == 2);
  CHECK(box.cli({"create", "x", "--type", "queue", "--max-length", "1"}).status == 2);
  CHECK(box.cli({"create", "x", "--type", "workqueue", "--max-attempts", "4294967296"}).status == 2);
  CHECK(box.cli({"stat", "x"}).status == 1);
}

TEST_CASE("a value that is too large for the log is a string in call, and a size in dump") {
  const Sandbox box;
  const std::string value(100'000, 'x');
  box.create("q", "queue");
  box.ok({"call", "q", "push", value});
  CHECK(box.ok({"call", "q", "pop"}) == '"' + value + '"');
  CHECK(contains(box.ok({"dump", "q"}), R"(push_payload {"payload_bytes":100000},null)"));
  CHECK(contains(box.cli({"call", "q", "take"}).err, "it has: push STRING, pop, size\n"));

  box.create("jobs", "workqueue", {"--max-attempts", "1"});
  box.ok({"call", "jobs", "push", value});
  box.ok({"call", "jobs", "push", "small"});
  CHECK(box.ok({"call", "jobs", "reserve"}) == R"({"receipt":1,"attempts":1,"value":")" + value + "\"}");
  box.ok({"call", "jobs", "release", "1"});
  CHECK(box.ok({"call", "jobs", "dead"}) == R"([{"number":1,"attempts":1,"value":")" + value + "\"}]");
  const std::string entries = box.ok({"dump", "jobs"});
  CHECK(contains(entries, R"(offer {"payload_bytes":100000},null,0,0,null)"));
  CHECK(contains(entries, R"(offer "small",null,0,0,null)"));
}
