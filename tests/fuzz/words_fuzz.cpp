// What `unilog call` reads: a method's schema from a manifest, a line from the user, and an encoded response.
#include "tests/fuzz/fuzz.hpp"
#include "tools/text/json_text.hpp"
#include "tools/text/schema.hpp"
#include "tools/text/words.hpp"

namespace unilog::fuzz {

std::vector<std::string> seeds() {
  return {"(ssoq)\nkey 'a b' -5",
          "(s?dn)\n$'\\x00\\n\\377' true 1.5 null",
          "(lsm(sI)<bs>)\n'[\"a\",{\"base64\":\"/w==\"}]' '{\"k\":1}' '[1,\"x\"]'",
          "(m(hf)o(BQ))\n\"[[1,\\\"nan\\\"]]\" [1,2]",
          "(ls)\n\x02\x01x\x01y",
          "(ln)\n[null,null]",
          "s\n",
          "()\n1.5GiB"};
}

// The first line is the schema.
void test(std::string_view input) {
  const std::size_t end = input.find('\n');
  if (end == std::string_view::npos) return;
  const std::string_view line = input.substr(end + 1);
  accepts([&] { cli::parse_size(line); });

  accepts([&] {
    const detail::MethodDescription description{"method", std::string(input.substr(0, end)), "n"};
    const cli::MethodSchema method = cli::method_schemas({.methods = {description}}).front();
    method.usage();
    accepts([&] {
      require(cli::is_utf8(cli::to_json(description.arguments, line)), "a value is shown as UTF-8");
    });

    const std::vector<std::string> words = cli::split_words(line);
    for (const bool json : {false, true}) {
      Writer encoded;
      if (!accepts([&] { method.encode(words, json, encoded); })) continue;
      require(accepts([&] { cli::to_json(description.arguments, encoded.bytes()); }),
              "what was encoded can be shown");
    }
  });
}

}  // namespace unilog::fuzz
