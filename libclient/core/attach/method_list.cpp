#include "libclient/core/attach/method_list.hpp"

#include "libclient/core/os/text.hpp"

namespace unilog::detail {

MethodList::MethodList(const InstanceDirectory& instance, std::string name, const Manifest& manifest)
    : instance_(instance),
      name_(std::move(name)),
      object_id_(manifest.id),
      correction_(correction_of(manifest.type)),
      listed_(manifest.type.methods.size()),
      first_listed_(instance.first_manifest(name_).type.methods.size()) {}

// The daemon may have been given newer code since the list was read.
bool MethodList::lists(std::uint8_t method) {
  if (method < listed_) return true;
  const Manifest manifest = instance_.manifest(name_);
  if (manifest.id == object_id_) listed_ = manifest.type.methods.size();
  return method < listed_;
}

void MethodList::require(std::uint8_t method) {
  if (lists(method)) return;
  throw Error(Errc::type_mismatch,
              cat("this call needs method number ", unsigned{method}, ", and the keeper of '", name_,
                  "' has only 0 to ", listed_ - 1, "; restart unilogd with the newer plugin or release"));
}

void MethodList::admit_any(Request& request) {
  if (request.header().method != kBatch) return require(request.header().method);
  const std::span<char> calls = request.arguments();
  if (calls.size() >= 1 << 24) return;  // too large to be placed, and its sizes may have overflowed
  std::size_t count = 0;
  for (Reader in({calls.data(), calls.size()}); !in.rest().empty();) {
    char& stored = calls[calls.size() - in.rest().size()];
    std::uint8_t method = CallRun::read(in, count).method;
    // A batch is one step, so there is no second try.
    if (correction_ != nullptr && method == correction_->faulty && correction_->mended < listed_) {
      stored = static_cast<char>(method = correction_->mended);
    }
    if (method < first_listed_) continue;
    require(method);
    request.add_flag(kHasAddedMethod);
  }
}

bool MethodList::correct_if_needed(Request& request, std::string_view response) {
  const std::span<const char> arguments = request.arguments();
  if (!correction_->needed({arguments.data(), arguments.size()}, response) || !lists(correction_->mended))
    return false;
  request.set_method(correction_->mended);
  return true;
}

}  // namespace unilog::detail
