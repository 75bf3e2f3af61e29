#include "daemon/keeper/keeper_service.hpp"

#include "libclient/core/os/text.hpp"

namespace unilog::daemon {

// Connecting takes write permission, so the object's own mode admits those who may write it.
KeeperService::KeeperService(const std::string& object_dir, const Manifest& manifest, const ObjectLog& object,
                             Keeper& keeper)
    : object_(object),
      keeper_(keeper),
      server_(object_dir, kKeeperSocket, manifest.mode),
      id_(hex_text(manifest.id)) {}

bool KeeperService::serve() {
  const std::size_t before = jobs_.size();
  server_.poll([&](Server::Peer peer, const Command& command) {
    if (command.name != id_) throw Error(Errc::no_daemon, "this keeper serves another object of that name");
    jobs_.push_back({peer, command});
  });
  const bool any = jobs_.size() > before;
  // The tail is found after the commands have arrived, which makes a read linearizable.
  if (any) keeper_.drain();
  std::erase_if(jobs_, [&](Job& job) {
    try {
      return !server_.connected(job.peer) || advance(job);
    } catch (const Error& error) {
      server_.refuse(job.peer, error);
      return true;
    }
  });
  return any;
}

std::optional<std::string> KeeperService::look_up(Job& job) {
  const Replica& replica = keeper_.replica();
  job.needs = replica.position();
  switch (job.command.verb) {
    case Verb::read: {
      const auto [method, arguments] = decode<std::pair<std::uint8_t, std::string_view>>(job.command.body);
      Writer response;
      replica.ask(method, arguments, response);
      if (response.size() > UINT32_MAX / 2) throw Error(Errc::too_large, "the response is too large to send");
      return std::string(response.bytes());
    }
    case Verb::response: {
      const auto [slot, position] = decode<std::pair<std::uint32_t, std::uint64_t>>(job.command.body);
      if (const auto response = replica.response(slot, position)) return std::string(*response);
      if (replica.undecided().value_or(UINT64_MAX) <= position) return std::nullopt;
      throw Error(Errc::invalid_argument, cat("entry ", position, " is not the last call of slot ", slot));
    }
    case Verb::ping:
      job.needs = 0;
      return UNILOG_VERSION;
    case Verb::checkpoint:
      job.ticket = keeper_.request_checkpoint();
      return "";
    default:
      throw Error(Errc::invalid_argument, "a keeper does not know this command");
  }
}

bool KeeperService::advance(Job& job) {
  if (!job.answer) job.answer = look_up(job);
  if (!job.answer) return false;
  if (job.command.verb == Verb::checkpoint) {
    if (!keeper_.served(job.ticket)) {
      if (!keeper_.storage_error().empty()) throw Error(Errc::system, keeper_.storage_error());
      return false;
    }
    job.answer = encode(keeper_.checkpointed());
  } else if (object_.durability == Durability::sync && keeper_.committed() < job.needs) {
    return false;
  }
  server_.reply(job.peer, std::move(*job.answer));
  return true;
}

}  // namespace unilog::daemon
