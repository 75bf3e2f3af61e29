// unilog top
#include <thread>

#include "tools/commands/commands.hpp"
#include "tools/monitor/dashboard.hpp"
#include "tools/monitor/terminal.hpp"
#include "tools/text/words.hpp"

namespace unilog::cli {
namespace {

using namespace std::chrono_literals;
using Key = Terminal::Key;

struct TopOptions {
  std::vector<std::string> objects;
  double interval = 1;
  std::optional<std::uint64_t> count;
};

// The tables scroll between a title and a line of help.
class Screen {
 public:
  void draw(const Dashboard& dashboard) {
    const auto [rows, columns] = Terminal::size();
    std::vector<Terminal::Line> body;
    for (const std::vector<std::string>& table : dashboard.tables(columns)) {
      if (!body.empty()) body.emplace_back();
      for (const std::string& text : table) body.push_back({text, &text == &table.front()});
    }
    page_ = std::max<std::size_t>(rows, 3) - 2;
    first_ = std::min(first_, body.size() - std::min(body.size(), page_));

    std::vector<Terminal::Line> lines(page_ + 2);
    lines.front().text = dashboard.title();
    for (std::size_t i = 0; i < std::min(body.size(), first_ + page_); ++i) {
      // The heading of a table that is scrolled stays on the first line.
      if (i > first_) lines[1 + i - first_] = body[i];
      if (i <= first_ && (body[i].marked || body[i].text.empty())) lines[1] = body[i];
    }
    lines.back().text = "q quits";
    if (body.size() > page_)
      lines.back().text += cat(", arrows scroll (", first_ + page_, "/", body.size(), ")");
    Terminal::draw(lines);
  }

  void scroll(Key key) {
    const std::size_t step = key == Key::up || key == Key::down ? 1 : std::max<std::size_t>(page_, 2) - 1;
    if (key == Key::up || key == Key::page_up) first_ -= std::min(first_, step);
    if (key == Key::down || key == Key::page_down) first_ += step;
    if (key == Key::home) first_ = 0;
    if (key == Key::end) first_ = SIZE_MAX;
  }

 private:
  std::size_t first_ = 0;
  std::size_t page_ = 1;
};

void show(Dashboard& dashboard, std::chrono::nanoseconds interval) {
  Terminal terminal;
  Screen screen;
  // Rates need a second sample, so that one comes early.
  for (Deadline next(std::min<std::chrono::nanoseconds>(interval, 250ms));;) {
    screen.draw(dashboard);
    const Key key = terminal.next_key(next);
    if (key == Key::quit) return;
    screen.scroll(key);
    if (!next.passed()) continue;
    dashboard.refresh();
    next = Deadline(interval);
  }
}

void print_frames(Dashboard& dashboard, std::chrono::nanoseconds interval, std::uint64_t count) {
  for (std::uint64_t frame = 0; count == 0 || frame < count; ++frame) {
    std::this_thread::sleep_for(interval);
    dashboard.refresh();
    print(cat(frame > 0 ? "\n" : "", dashboard.title()));
    for (const std::vector<std::string>& table : dashboard.tables(SIZE_MAX)) {
      print("");
      for (const std::string& text : table) print(text);
    }
    flush_output();
  }
}

}  // namespace

void add_top_command(CommandLine& line) {
  auto& options = line.make<TopOptions>();
  line.add("top", "Watch the rates, positions and clients of the objects")
      .option("--object", options.objects, "Show only this object; may be repeated")
      .option("--interval", options.interval, "Seconds between samples (default: 1)")
      .option("--count", options.count,
              "Print so many samples as plain text; 0 for no end (default without a terminal: 1)")
      .run([&](const InstanceDirectory& instance) {
        if (options.interval < 0.01) usage_error("--interval: it must be at least 0.01 seconds");
        Dashboard dashboard(instance, options.objects);
        if (options.count || !Terminal::available()) {
          print_frames(dashboard, seconds(options.interval), options.count.value_or(1));
        } else {
          show(dashboard, seconds(options.interval));
        }
        return 0;
      });
}

}  // namespace unilog::cli
