classdef fitd
  % FITD  Fit on a fitd service from MATLAB or Octave, with the arguments and outputs of Gavin's lm.m.
  %
  %   [p, redX2, sigma_p, sigma_y, corr_p, R_sq, cvg_hst] = ...
  %       fitd.lm(func, p, t, y_dat, weight, dp, p_min, p_max, c, opts)
  %
  % func is a function of (t, p, c), by handle or by name; or a fitd formula; or a model that the service knows.
  % The arguments after y_dat may be left out or empty. A fit that is not ok gives the warning fitd:notOk.
  %
  % It needs curl, the service's web address in the variable FITD_URL, and any token in FITD_TOKEN.
  % See docs/http.md. It is tested under Octave, and has not been run under MATLAB.

  % An object of this class stands in for p in one call of func, and writes down what is done to it as a formula.
  % What has no method here fails, so no branch on p can be recorded as if it were the whole model.
  properties (Hidden)
    texts   % a formula for each entry; or one for all entries, if they are points
    shape
    arrays  % the arrays that the formulas name, in a map that all objects of one recording share
  end

  methods (Static)
    function [p, redX2, sigma_p, sigma_y, corr_p, R_sq, cvg_hst] = lm(func, p, t, y_dat, varargin)
      if nargin < 4 || nargin > 10
        error('fitd:arguments', 'fitd.lm takes func, p, t and y_dat, then weight, dp, p_min, p_max, c and opts');
      end
      rest = [varargin, cell(1, 6 - numel(varargin))];
      [weight, dp, p_min, p_max, c, opts] = rest{:};
      if isa(func, 'string')
        func = char(func);
      end
      if ischar(func) && isvarname(func) && is_function(func)
        func = str2func(func);
      end
      if isa(func, 'function_handle')
        request = recorded(func, p, t, y_dat, c);
      elseif ischar(func)
        request = written(func, p, t, y_dat, c);
      else
        error('fitd:arguments', 'func must be a function, its name, a formula, or the name of a model');
      end
      opts(1) = 0;  % prnt would print on the server
      request.y = y_dat;
      request.weight = weight;
      request.dp = dp;
      request.bounds = {or_else(p_min, -Inf), or_else(p_max, Inf)};
      request.opts = opts;
      request.curve = true;
      [fit, number] = posted('/v1/fit', request);

      % By position: jsondecode changes a name that is no MATLAB identifier.
      column = @(named) number(cell2mat(struct2cell(named)));
      p = column(fit.params);
      if numel(p) ~= numel(fit.names)
        error('fitd:func', 'two parameters have the same name in MATLAB; rename one of %s', strjoin(fit.names.', ', '));
      end
      if isa(func, 'function_handle')
        check_same(func(t, p, c), number(fit.curves(1).y));
      end
      redX2 = number(fit.reduced_chi2);
      sigma_p = column(fit.stderr);
      sigma_y = number(fit.curves(1).stderr);
      corr_p = number(fit.correlation);
      R_sq = number(fit.squared_correlation);
      cvg_hst = zeros(numel(fit.history), numel(p) + 3);
      for k = 1:numel(fit.history)
        step = fit.history(k);
        cvg_hst(k, :) = [number(step.n_evaluations), column(step.params).', number([step.reduced_chi2, step.damping])];
      end
      if ~fit.ok
        causes = arrayfun(@(each) each.message, fit.warnings(:).', 'UniformOutput', false);
        warning('fitd:notOk', 'the fit is not ok: %s', strjoin([{fit.message}, causes], '; '));
      end
    end
  end

  methods (Hidden)
    function r = fitd(texts, shape, arrays)
      r.texts = texts;
      r.shape = shape;
      r.arrays = arrays;
    end

    function [texts, shape, arrays] = parts(a)
      texts = a.texts;
      shape = a.shape;
      arrays = a.arrays;
    end

    function r = subsref(a, index)
      if numel(index) > 1 || ~strcmp(index.type, '()')
        error('p can only be indexed as p(...)');
      elseif isequal(index.subs, {':'})
        r = fitd(a.texts(:), [prod(a.shape), 1], a.arrays);
      elseif numel(a.texts) == prod(a.shape)
        chosen = a.texts(index.subs{:});
        r = fitd(chosen, size(chosen), a.arrays);
      else
        error('it picks points from an array that depends on p');
      end
    end

    function r = transpose(a)
      if min(a.shape) > 1
        error('it transposes a matrix that depends on p');
      end
      r = fitd(a.texts.', fliplr(a.shape), a.arrays);
    end

    function r = mtimes(a, b)
      if prod(size(a)) == 1 || prod(size(b)) == 1
        r = a .* b;
      elseif isnumeric(a) && isequal(size(b), [size(a, 2), 1])
        r = 0;
        for k = 1:size(a, 2)
          r = r + a(:, k) .* subsref(b, substruct('()', {k}));
        end
      else
        error('of matrix products, only numbers*p can be recorded');
      end
    end

    function r = mrdivide(a, b)
      if prod(size(b)) ~= 1
        error('it divides by a matrix');
      end
      r = a ./ b;
    end

    function r = mpower(a, b)
      if prod(size(a)) ~= 1 || prod(size(b)) ~= 1
        error('it takes the power of a matrix');
      end
      r = a .^ b;
    end

    function varargout = size(a, varargin)
      [varargout{1:max(nargout, 1)}] = size(false(a.shape), varargin{:});
    end

    function n = end(a, place, count)
      n = prod(a.shape);
      if count > 1
        n = size(a, place);
      end
    end

    function n = numel(a, varargin)
      n = 1;  % with indices, the interpreter asks how many values subsref gives
      if nargin == 1
        n = prod(a.shape);
      end
    end

    function n = length(a), n = max(a.shape); end
    function r = logical(a), error('it branches on p'); end
    function r = ctranspose(a), r = transpose(a); end
    function r = uplus(a), r = a; end
    function r = uminus(a), r = applied('(-%s)', a); end
    function r = plus(a, b), r = applied('(%s + %s)', a, b); end
    function r = minus(a, b), r = applied('(%s - %s)', a, b); end
    function r = times(a, b), r = applied('(%s*%s)', a, b); end
    function r = rdivide(a, b), r = applied('(%s/%s)', a, b); end
    function r = power(a, b), r = applied('(%s**%s)', a, b); end
    function r = atan2(a, b), r = applied('atan2(%s, %s)', a, b); end
    function r = hypot(a, b), r = applied('hypot(%s, %s)', a, b); end
    function r = abs(a), r = applied('abs(%s)', a); end
    function r = sqrt(a), r = applied('sqrt(%s)', a); end
    function r = exp(a), r = applied('exp(%s)', a); end
    function r = expm1(a), r = applied('expm1(%s)', a); end
    function r = log(a), r = applied('log(%s)', a); end
    function r = log1p(a), r = applied('log1p(%s)', a); end
    function r = log2(a), r = applied('log2(%s)', a); end
    function r = log10(a), r = applied('log10(%s)', a); end
    function r = sin(a), r = applied('sin(%s)', a); end
    function r = cos(a), r = applied('cos(%s)', a); end
    function r = tan(a), r = applied('tan(%s)', a); end
    function r = asin(a), r = applied('asin(%s)', a); end
    function r = acos(a), r = applied('acos(%s)', a); end
    function r = atan(a), r = applied('atan(%s)', a); end
    function r = sinh(a), r = applied('sinh(%s)', a); end
    function r = cosh(a), r = applied('cosh(%s)', a); end
    function r = tanh(a), r = applied('tanh(%s)', a); end
    function r = erf(a), r = applied('erf(%s)', a); end
    function r = erfc(a), r = applied('erfc(%s)', a); end
    function r = erfcx(a), r = applied('erfcx(%s)', a); end
    function r = gamma(a), r = applied('gamma(%s)', a); end
  end
end

function found = is_function(varargin)
  % Apart, so that no variable of the caller is taken for the name.
  found = any(exist(varargin{1}) == [2, 3, 5, 6, 103]);
end

function value = or_else(value, default)
  if isempty(value)
    value = default;
  end
end

function request = written(model, p, t, y, c)
  if isvector(t) && ~isvector(y) && numel(t) == size(y, 1)
    t = repmat(t(:), 1, size(y, 2));
  elseif ~(isvector(t) && isvector(y)) && ~isequal(size(t), size(y))
    error('fitd:arguments', 'with a formula, t must have the size of y_dat, or of one of its columns');
  end
  request = struct('model', model, 'x', t, 'start', p);
  if isstruct(c)
    request.constants = c;
  elseif ~isempty(c)
    request.constants = struct('c', c);
  end
end

function request = recorded(func, p, t, y, c)
  % t and c stay numbers, so func may do anything with them. Each array that meets p becomes a variable.
  func(t, p(:), c);  % a fault of its own is reported as it is
  names = arrayfun(@(k) sprintf('p%d', k), (1:numel(p)).', 'UniformOutput', false);
  arrays = containers.Map();
  if numel(t) == numel(y)
    arrays('t') = t(:);
  end
  try
    model = func(t, fitd(names, size(names), arrays), c);
    if ~isa(model, 'fitd')
      error('its value is not arithmetic on p');
    end
    [texts, shape] = parts(model);
    if numel(texts) > 1 || ~(isequal(shape, size(y)) || (min(shape) == 1 && prod(shape) == numel(y)))
      error('its value is not one expression with the size of y_dat');
    end
  catch failure
    error('fitd:func', 'func cannot be made a formula: %s. Use arithmetic on p(k), or give a fitd formula.', ...
          failure.message);
  end
  request = struct('model', texts{1}, 'x', struct(), 'start', cell2struct(num2cell(p(:)), names));
  for name = intersect(keys(arrays), regexp(texts{1}, '\w+', 'match'))
    request.x.(name{1}) = arrays(name{1});
  end
end

function r = applied(pattern, varargin)
  [~, ~, arrays] = parts(varargin{find(cellfun(@(each) isa(each, 'fitd'), varargin), 1)});
  [shape, count, operands] = deal([1, 1], 1, cell(size(varargin)));
  for k = 1:numel(varargin)
    if isa(varargin{k}, 'fitd')
      [operands{k}, own] = parts(varargin{k});
    else
      [operands{k}, own] = deal({named(varargin{k}, arrays)}, size(varargin{k}));
    end
    if prod(own) ~= 1
      if prod(shape) ~= 1 && ~(isequal(own, shape) && numel(operands{k}) == count)
        error('it combines several parameters with an array, or arrays of different sizes');
      end
      [shape, count] = deal(own, numel(operands{k}));
    end
  end
  texts = cell(count, 1);
  for k = 1:count
    words = cellfun(@(each) each{min(k, numel(each))}, operands, 'UniformOutput', false);
    texts{k} = sprintf(pattern, words{:});
    if numel(texts{k}) > 1e6
      error('the formula is too long');
    end
  end
  if count > 1
    texts = reshape(texts, shape);
  end
  r = fitd(texts, shape, arrays);
end

function text = named(value, arrays)
  if ~(isa(value, 'double') || islogical(value)) || ~isreal(value) || ~all(isfinite(value(:)))
    error('it combines p with something other than real, finite doubles');
  elseif isscalar(value)
    text = sprintf('(%.17g)', value);
    return
  end
  for name = keys(arrays)
    if isequal(arrays(name{1}), value(:))
      text = name{1};
      return
    end
  end
  text = sprintf('v%d', arrays.Count);
  arrays(text) = double(value(:));
end

function check_same(own, fitted)
  % A recording cannot see everything: random numbers, a test of p's class, or an error that func catches.
  if numel(own) ~= numel(fitted) || ~all(abs(own(:) - fitted(:)) <= 1e-9 * max(abs(fitted(:))))
    error('fitd:func', 'func does not give the curve of the formula that was recorded from it; give a fitd formula');
  end
end

function text = encoded(value)
  % jsonencode would round to 15 digits, and write infinity as null.
  if ischar(value) || (islogical(value) && isscalar(value))
    text = jsonencode(value);
  elseif isstruct(value)
    pairs = cellfun(@(name) ['"', name, '":', encoded(value.(name))], fieldnames(value).', 'UniformOutput', false);
    text = ['{', strjoin(pairs, ','), '}'];
  elseif iscell(value)
    text = ['[', strjoin(cellfun(@encoded, value, 'UniformOutput', false), ','), ']'];
  elseif isempty(value)
    text = 'null';
  elseif ~isreal(value)
    error('fitd:arguments', 'fitd.lm takes real numbers only');
  else
    text = sprintf('%.17g,', full(double(value)));
    text = regexprep(text(1:end - 1), '(-?Inf|NaN|NA)', '"$1"');
    if ~isscalar(value)
      text = ['[', text, ']'];
    end
  end
end

function [value, number] = decoded(text)
  % jsondecode can miss the last digit. So it sees each number's place in a table, and number(place) looks it up.
  [words, between] = regexp(text, '"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*|null', 'match', 'split');
  is_number = ~strncmp(words, '"', 1);
  table = str2double(words(is_number));
  words(is_number) = regexp(sprintf('%d ', 1:numel(table)), '\d+', 'match');
  is_key = strncmp(between(2:end), ':', 1);
  words(is_key) = strrep(words(is_key), '\', '_');  % or jsondecode would give all Greek letters one name
  pieces = [between; words, {''}];
  value = jsondecode([pieces{:}]);
  number = @(places) reshape(table(places), size(places));
end

function [value, number] = posted(route, request)
  % By curl: Octave's webwrite sends no JSON, and it drops the body of an error, which holds the cause.
  address = regexprep(getenv('FITD_URL'), '/+$', '');
  if isempty(regexp(address, '^https?://[\w.:/\[\]-]+$', 'once'))
    error('fitd:address', 'set FITD_URL to the web address of the service, such as http://localhost:8080');
  end
  [sent, received] = deal(tempname(), tempname());
  cleanup = onCleanup(@() remove({sent, received}));
  file = fopen(sent, 'w', 'n', 'UTF-8');
  fprintf(file, '%s', encoded(request));
  fclose(file);
  command = sprintf(['curl --silent --show-error --globoff --header "Content-Type: application/json" ', ...
                     '--data-binary "@%s" --output "%s" --write-out "%%{http_code}" "%s%s"'], ...
                    sent, received, address, route);
  if ~ispc()
    command = ['LD_LIBRARY_PATH= ', command];  % MATLAB puts a libcurl of its own there
  end
  if ~isempty(getenv('FITD_TOKEN'))  % through a pipe, as other users can read a command's arguments
    headers = {'echo "Authorization: Bearer $FITD_TOKEN"', 'echo Authorization: Bearer %FITD_TOKEN%'};
    command = [headers{1 + ispc()}, '| ', command, ' --header @-'];
  end
  [failed, said] = system([command, ' 2>&1']);
  if failed
    error('fitd:unreachable', 'cannot reach fitd at %s: %s', address, strtrim(regexprep(said, '000\s*$', '')));
  end
  file = fopen(received, 'r');
  text = fread(file, Inf, '*char').';  % the service writes ASCII
  fclose(file);
  if strncmp(text, '{"error"', 8)
    refusal = jsondecode(text);
    error(['fitd:', refusal.error.reason], '%s', refusal.error.message);
  elseif ~strcmp(strtrim(said), '200') || ~strncmp(text, '{', 1)
    error('fitd:unreachable', 'what answers at %s is not fitd: status %s', address, strtrim(said));
  end
  [value, number] = decoded(text);
end

function remove(files)
  for file = files
    if exist(file{1}, 'file')
      delete(file{1});
    end
  end
end
