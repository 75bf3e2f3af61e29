// unilog dump
#include <unistd.h>

#include "libclient/core/attach/attach.hpp"
#include "libclient/core/protocol/entry_reader.hpp"
#include "tools/commands/commands.hpp"
#include "tools/text/entry_text.hpp"

namespace unilog::cli {
namespace {

struct DumpOptions {
  std::string name;
  std::optional<std::uint64_t> from;  // moves on as entries are printed
  bool follow = false;
  bool json = false;
  bool missed = false;
  std::optional<std::uint64_t> object_id;
};

void dump_up_to(std::uint64_t end, EntryReader& entries, const std::vector<MethodSchema>& methods,
                DumpOptions& options) {
  std::uint64_t position = options.from.value_or(0);
  while (position < end) {
    const auto run = entries.read(position, end);
    if (!run) {
      const std::uint64_t next = entries.next_kept(position);
      remark(cat("entries ", position, " to ", next - 1,
                 " are no longer kept, so this is only part of the history; a larger --retain keeps more"));
      position = next;
      // Without --from, what was gone before the first line was not asked for.
      if (options.from) {
        options.missed = true;
        options.from = next;
      }
      continue;
    }
    const char* at = run->bytes.data();
    for (std::uint32_t i = 0; i < run->count; ++i) {
      const Entry entry(at);
      print(entry_text(methods, position++, entry, options.json));
      at += entry.header.padded_size();
    }
    options.from = position;
  }
  options.from = position;
  entries.rest();
  flush_output();
}

void dump(const Attachment& attachment, DumpOptions& options) {
  const ObjectLog& object = attachment.object();
  const std::vector<MethodSchema> methods = method_schemas(attachment.manifest().type);
  EntryReader entries(object);
  const std::uint64_t id = attachment.manifest().id;
  const auto before = std::exchange(options.object_id, id);
  if (before && before != id) {
    // A repair may have dropped entries, whose positions are then used again.
    if (options.from) options.from = std::min(*options.from, entries.oldest());
    remark(cat("object '", object.name, "' was replaced; its log goes on from entry ", entries.oldest()));
  } else if (const std::uint64_t tail = object.log.tail(); !before && options.from > tail) {
    remark(cat("object '", object.name, "' has only ", tail, " entries so far"));
  }
  for (;;) {
    // Without --follow, also what a `sync` object has not committed yet: that may be what its keeper failed
    // on.
    const std::uint64_t end =
        options.follow ? object.visible(object.log.header().floor.load()) : object.log.tail();
    dump_up_to(end, entries, methods, options);
    if (!options.follow) return;
    object.wait_beyond(end, Deadline(std::chrono::nanoseconds::max()));
  }
}

}  // namespace

void add_dump_command(CommandLine& line) {
  auto& options = line.make<DumpOptions>();
  line.add("dump", "Print an object's invocations, with their position and their client's slot")
      .option("NAME", options.name, "The object")
      .option("--from", options.from, "The first position, counted from 0 (default: the oldest that is kept)")
      .flag("-f,--follow", options.follow, "Go on as entries arrive")
      .flag("--json", options.json, "Print one JSON object a line")
      .run([&](const InstanceDirectory& instance) {
        const auto attach_and_dump = [&] {
          dump(*attach(instance, options.name, Attachment::Purpose::inspector, nullptr, {},
                       std::chrono::seconds{30}),
               options);
        };
        across_moves(options.name, attach_and_dump, [] { usleep(50'000); });
        return options.missed ? 1 : 0;
      });
}

}  // namespace unilog::cli
